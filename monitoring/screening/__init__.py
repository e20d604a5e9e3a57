"""Removing the readings of faulty instruments, and the periods that a user excludes.

    network -> readings -> rules -> faults -> findings

Every rule can judge the last hour of the data, since that is the one a forecast starts from.
"""

from exceedance.monitoring.screening.exclusions import Exclusion
from exceedance.monitoring.screening.result import Screening, screen

__all__ = ["Exclusion", "Screening", "screen"]
