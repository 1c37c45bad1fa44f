"""`quiet-context`: LemurDx (Arakawa et al. 2023), sections 7 and 8."""

from stillwatch_models.study.methods.quiet_context.method import QuietContext

METHOD = QuietContext
