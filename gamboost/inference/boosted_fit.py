"""A boosted fit beside the joint fit of its terms, which gives its intervals."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

from gamboost.boosting.boosted_estimate import BoostedEstimate
from gamboost.inference.joint_fit import JointFit, fit_jointly


@dataclass(frozen=True, eq=False, kw_only=True)
class BoostedFit(BoostedEstimate):
    no_refit: str = ""  # why there is no joint fit, if one was wanted

    @classmethod
    def of(cls, estimate: BoostedEstimate) -> Self:
        return cls(**{f.name: getattr(estimate, f.name) for f in fields(estimate)})

    @cached_property
    def joint(self) -> JointFit:
        return fit_jointly(self.model, self.fixed_start)
