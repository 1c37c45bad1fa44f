"""Studies of a labelled cohort: loading it, evaluating a method on it, and training a model."""

# About the share of children with ADHD: the upper of the two rates that Kam et al. 2010 use.
USUAL_PREVALENCE = 0.07
