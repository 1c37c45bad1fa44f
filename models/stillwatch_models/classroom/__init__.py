"""Classroom screening after Kam et al. 2010. Only `rebuild` needs the `train` extra."""

PAPER = "Kam et al. 2010, doi:10.4338/ACI-2010-05-RA-0033"
