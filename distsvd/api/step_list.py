"""From a user's `steps=[...]` and keywords to a job's options, and from options back to objects."""

import copy
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TypeAlias

from distsvd._base import InputError
from distsvd._options import respell
from distsvd.api.step_objects import (
    BuiltIn,
    Center,
    Clip,
    Laplacian,
    LDPrune,
    Log1p,
    Missing,
    RemoveGlobalMean,
    Scale,
    Season,
    Standardize,
    VariableFeatures,
    Weight,
)
from distsvd.prepare.own_step import Placed, Record, position_after
from distsvd.prepare.user_step import Step, description, has_method

AnyStep: TypeAlias = BuiltIn | Step

# How Python gives each option that is no keyword. The value goes in the braces.
_OBJECTS = {
    "season": "Season({})",
    "remove_global_mean": "RemoveGlobalMean()",
    "standardize": "Standardize({})",
    "ld_prune": "LDPrune({})",
    "flavor": "VariableFeatures(..., flavor={})",
    "batch": "VariableFeatures(..., batch={})",
    "tfidf": "TfIdf({})",
    "laplacian": "Laplacian()",
}
# Pairs that may be listed in either order, since both mean the same.
_COMMUTING = [{Log1p, VariableFeatures}, {Center, Standardize}, {Center, Scale}]
# A user's step cannot come before these, which look at the input as it was read.
_BEFORE_ANY = (Season, RemoveGlobalMean)
# Nor after these, on which the meaning of U, or of the regression maps, rests.
_AFTER_ANY = (Laplacian, Standardize, Weight)


def _spelt(name: str, value: object) -> str | None:
    if name not in _OBJECTS:
        return None
    if isinstance(value, tuple | list):
        argument = ", ".join(map(repr, value))
    elif name == "ld_prune" and isinstance(value, str):
        argument = value
    else:
        argument = "..." if value is None else repr(value)
    return "distsvd.steps." + _OBJECTS[name].format(argument)


def with_objects(message: str) -> str:
    """The message with `season='DJF'` as distsvd.steps.Season('DJF'), and so on."""
    return respell(message, _spelt)


@contextmanager
def objects_in_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        error.args = (with_objects(str(error)),)
        raise


def refuse_keywords(function: str, keywords: Mapping[str, object]) -> None:
    """As Python does for an unknown keyword, but with the way to a step's object."""
    for name, value in keywords.items():
        message = f"{function}() got an unexpected keyword argument {name!r}"
        if spelt := _spelt(name, value):
            message += f". It is a step: give steps=[{spelt}]"
        raise TypeError(message)


def options_with(steps: object, keywords: Mapping[str, object], analysis: str) -> dict[str, object]:
    """Local: the keywords, with the options that the listed steps stand for."""
    listed = _checked(steps)
    built_in = [step for step in listed if isinstance(step, BuiltIn)]
    options = dict(keywords)
    for kind in {type(step) for step in built_in}:
        if sum(type(step) is kind for step in built_in) > 1:
            raise InputError(f"steps has {kind.__name__} twice, but a built-in step runs only once")
    for step in built_in:
        _require_place_in(analysis, step, keywords)
        options |= {name: value for name, value in step.options().items() if value is not None}
    for earlier, later in itertools.combinations(built_in, 2):
        _require_order(earlier, later)
    options["steps"] = _placed(listed, options, analysis) or None
    return options


def own_steps_for(report: Mapping[str, object], steps: object) -> list[Step]:
    """Local: the user's own among `steps`, which must be those that the report describes."""
    own = [copy.copy(step) for step in _checked(steps) if isinstance(step, Step)]
    given = [description(step) for step in own]
    recorded = [record.step for record in Record.all_in(report)]
    if given != recorded:
        raise InputError(
            f"the result's steps of your own are [{', '.join(recorded)}], and steps has "
            f"[{', '.join(given)}]. Give the same, with the same settings and in the same order."
        )
    return own


def _checked(steps: object) -> list[AnyStep]:
    if steps is None:
        return []
    if isinstance(steps, str | Mapping | set) or not isinstance(steps, Iterable):
        raise InputError(f"steps must be a list, such as [distsvd.steps.Log1p()], not {steps!r}")
    listed = list(steps)
    for step in listed:
        if isinstance(step, type) and issubclass(step, BuiltIn | Step):
            raise InputError(f"steps takes instances: write {step.__name__}() for {step.__name__}")
        if not isinstance(step, BuiltIn | Step):
            raise InputError(
                f"steps has a {type(step).__name__}, which is no step. Give objects of "
                "distsvd.steps, or of a class that you derive from distsvd.steps.Step."
            )
        if isinstance(step, Step) and not has_method(step, "transform"):
            raise InputError(f"the step {_name(step)} needs a method transform(block, learned)")
        if isinstance(step, Step) and has_method(step, "learn") and not has_method(step, "sums"):
            raise InputError(f"the step {_name(step)} has learn, so it needs a method sums(block)")
    return listed


def _name(step: AnyStep) -> str:
    return repr(step) if isinstance(step, Missing) else type(step).__name__


def _require_place_in(analysis: str, step: BuiltIn, keywords: Mapping[str, object]) -> None:
    if isinstance(step, Scale | Clip) and analysis != "pca":
        raise InputError(f"{_name(step)} belongs to pca. For a field's points, use Standardize.")
    if step.options()[step.option] is None:
        raise InputError(f"{_name(step)} needs a value, not None. Give one, or leave the step out.")
    given = keywords.get(step.option)
    is_default = given is None or given is False or (isinstance(step, Center) and analysis == "pca")
    if not is_default:
        raise InputError(f"`{step.option}` and {_name(step)} are the same step. Give only one.")


def _anchor(step: BuiltIn) -> str | None:
    """The option by which a record places a user's step after this one."""
    if isinstance(step, Missing) and step.rule != "mean":
        return None
    return "scale" if isinstance(step, Clip) else step.option


def _position(step: BuiltIn) -> float:
    """In the order of their meaning. `Clip` runs before `Scale`, but counts in its deviations."""
    if isinstance(step, LDPrune):
        return -1  # it chooses the variants, before anything is done to them
    return position_after(_anchor(step)) + (0.25 if isinstance(step, Clip) else 0)


def _require_order(earlier: BuiltIn, later: BuiltIn) -> None:
    if _position(earlier) > _position(later) and {type(earlier), type(later)} not in _COMMUTING:
        raise InputError(
            f"steps has {_name(earlier)} before {_name(later)}, but the built-in steps run in a "
            f"fixed order, in which {_name(later)} comes first. List them so, if you mean that."
        )


def _placed(
    listed: Sequence[AnyStep], options: Mapping[str, object], analysis: str
) -> tuple[Placed, ...]:
    """Each of the user's own steps runs straight after the built-in ones listed before it."""
    placed = []
    for index, step in enumerate(listed):
        if not isinstance(step, Step):
            continue
        before = [other for other in listed[:index] if isinstance(other, BuiltIn)]
        after = [other for other in listed[index + 1 :] if isinstance(other, BuiltIn)]
        last = max(before, key=_position, default=None)
        anchor = None if last is None or _position(last) < position_after(None) else _anchor(last)
        _require_room(step, position_after(anchor), before, after, options)

        is_centred = analysis == "pca" and position_after(anchor) >= position_after("center")
        is_followed_by_own = index + 1 < len(listed) and isinstance(listed[index + 1], Step)
        record = Record(description(step), anchor, is_centred and not is_followed_by_own)
        placed.append(Placed(record, copy.copy(step)))
    return tuple(placed)


def _require_room(
    step: Step,
    position: int,
    before: Sequence[BuiltIn],
    after: Sequence[BuiltIn],
    options: Mapping[str, object],
) -> None:
    """Refuse a place in the list that the order of the built-in steps does not have."""
    name = _name(step)
    for other in before:
        if isinstance(other, _AFTER_ANY):
            raise InputError(f"{name} cannot come after {_name(other)}. List it before.")
    for other in after:
        if isinstance(other, VariableFeatures) and any(isinstance(s, Log1p) for s in before):
            raise InputError(
                f"{name} cannot come between Log1p and VariableFeatures, which chooses by the "
                "values before the logarithm. List it before both, or after both."
            )
        if isinstance(other, _BEFORE_ANY) or _position(other) <= position:
            raise InputError(f"{name} cannot come before {_name(other)}. List it after.")
    is_clipped_later = options.get("clip") is not None and not any(
        isinstance(other, Clip) for other in before
    )
    if is_clipped_later and position >= position_after("clip"):
        raise InputError(f"{name} cannot come between Center and Clip. List it before, or after.")
