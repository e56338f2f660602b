"""The section `ensemble`."""

from typing import Annotated, Self

from pydantic import AfterValidator, ValidationInfo, model_validator

from ecofem.models.distributions import parse_distribution

from .fields import Count, Section, Text, checked, key, refuse

MAX_MEMBERS = 100_000


def _distribution(text: str, info: ValidationInfo) -> str:
    checked(parse_distribution, text, (info.context or {}).get("numbers"))
    return text


class EnsembleSpec(Section):
    """The members that `ecofem ensemble` runs. Each has its own noise and random initial values."""

    members: Count = key("How many there are.", 100)
    parameters: dict[str, Annotated[Text, AfterValidator(_distribution)]] = key(
        "A distribution for each parameter that is drawn, such as `lognormal(0, 0.2)`.", {}
    )
    # It is no `File`, since the fit that makes it may come from this very case.
    posterior: Text | None = key("The folder of a fit with `--sample`, or its `posterior.nc`, to draw from.", None)
    sensitivity: bool = key("Whether to add Sobol indices. That takes further runs.", False)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if not 2 <= self.members <= MAX_MEMBERS:
            raise refuse(f"must lie between 2 and the limit of {MAX_MEMBERS:,}, not {self.members:,}", "members")
        if self.sensitivity and self.posterior:
            raise refuse(
                "Sobol indices need independent parameters, and those of a posterior are not. Give each a "
                "distribution under `parameters`",
                "sensitivity",
            )
        if self.sensitivity and not self.parameters:
            raise refuse("Sobol indices need distributions under `parameters`", "sensitivity")
        return self
