"""What studies of the deterministic equations do with a case that has noise."""

from ecofem.configs.case import Case
from ecofem.core.errors import InputError, listing


def without_noise(case: Case) -> tuple[Case, list[str]]:
    """The case without its noise, and a warning if it had any."""
    if not (noisy := case.model.noisy):
        return case, []
    note = f"The noise of {listing(noisy)} was left out of this analysis. `ecofem ensemble` shows what it does."
    return case.replace({f"species.{name}.noise": None for name in noisy}), [note]


def refuse_noise(case: Case, study: str) -> None:
    for name in case.model.noisy:
        with case.located():
            raise InputError(
                f"{study} cannot take noise, but run, sweep and ensemble can. To leave it out, use "
                f"--set species.{name}.noise=null",
                ("species", name, "noise"),
            )
