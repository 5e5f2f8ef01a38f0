"""The options of `glorenz compare` that describe a survey's design."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from glorenz.inference.survey import LONELY_RULES
from glorenz.userinput.settings import Number, Settings, Text, comma_list, one_of

REPLICATE_TYPES = ("fay", "brr", "bootstrap", "jackknife", "sdr")
MAX_REPLICATES = 10_000


Positive = Annotated[Number, Field(gt=0, allow_inf_nan=False)]
Patterns = Annotated[
    list[Annotated[Text, Field(max_length=200)]],
    Field(max_length=MAX_REPLICATES),
    BeforeValidator(comma_list),
]
Factors = Annotated[
    list[Annotated[Number, Field(ge=0, allow_inf_nan=False)]],
    Field(max_length=MAX_REPLICATES),
    BeforeValidator(comma_list),
]


class DesignOptions(Settings):
    weight: Text | None = None
    strata: Text | None = None
    psu: Text | None = None
    fpc: Text | None = None
    lonely_psu: Annotated[str, BeforeValidator(one_of(*LONELY_RULES))] = "fail"
    replicate_weights: Patterns = Field(default_factory=list)
    replicate_type: Annotated[str, BeforeValidator(one_of(*REPLICATE_TYPES))] | None = None
    fay: Annotated[Number, Field(ge=0, lt=1)] | None = None
    replicate_scale: Positive | None = None
    replicate_factors: Factors = Field(default_factory=list)
    replicate_centre: Annotated[str, BeforeValidator(one_of("full", "mean"))] = "full"
    replicate_multipliers: bool = False
    df: Annotated[Number, Field(ge=1, allow_inf_nan=False)] | None = None

    @property
    def has_design(self) -> bool:
        """Whether a survey design is given. Sampling weights alone do not make one."""
        return bool(self.strata or self.psu or self.fpc or self.replicate_weights)

    @model_validator(mode="after")
    def _describes_one_design(self) -> Self:
        if self.df is not None and not self.has_design:
            raise ValueError("--df needs a design. Give --psu, --strata or --replicate-weights.")
        if self.lonely_psu != "fail" and not self.strata:
            raise ValueError("--lonely-psu needs --strata, the column of the strata.")
        if self.replicate_weights:
            self._check_replicates()
            return self
        for key in self.model_dump(exclude_defaults=True):
            if key == "fay" or key.startswith("replicate_"):
                raise ValueError(
                    f"--{key.replace('_', '-')} needs --replicate-weights, a pattern like 'rw*'."
                )
        return self

    def _check_replicates(self) -> None:
        kind = self.replicate_type
        if self.strata or self.psu or self.fpc:
            raise ValueError(
                "replicate weights already hold the strata, the PSUs and any correction. Give "
                "either --replicate-weights, or --strata, --psu and --fpc."
            )
        if not self.weight:
            raise ValueError("--replicate-weights needs --weight, the full sample's weight.")
        if kind is None and self.replicate_scale is None and not self.replicate_factors:
            raise ValueError(
                "say how the replicates were made, as the survey's documentation states it: "
                f"--replicate-type {'|'.join(REPLICATE_TYPES)}, or --replicate-scale."
            )
        if kind == "fay" and self.fay is None and self.replicate_scale is None:
            raise ValueError("--replicate-type fay needs Fay's factor, like --fay 0.5.")
        if self.fay is not None and kind not in ("fay", "brr"):
            raise ValueError("--fay goes with --replicate-type fay. Change one, or drop --fay.")
        if self.replicate_factors and not any(self.replicate_factors):
            raise ValueError("--replicate-factors are all 0, which leaves no variance.")
