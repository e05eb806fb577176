"""Each command, as a thin call to the Python API."""

from __future__ import annotations

import inspect
import textwrap
import warnings
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tiebout import data
from tiebout.cli.errors import read_errors
from tiebout.cli.figures import write_figures
from tiebout.cli.importing import run_flows, run_import
from tiebout.cli.pages import check_shapes, mapped, write_page
from tiebout.cli.replicating import run_replicate
from tiebout.data.decoding import using_encoding
from tiebout.data.paths import path_of
from tiebout.data.remarks import Heard, listening, record_input, remark
from tiebout.errors import InputError, TieboutWarning
from tiebout.games import Band
from tiebout.inference.uncertainty import Uncertain
from tiebout.progress import logger
from tiebout.solvers import Solver, available_solvers, compare_solvers
from tiebout.study import Result, Study, open_result, sweep
from tiebout.study.inputs.policies import read_weights
from tiebout.study.loading import blaming_script, load, require_built, study_class
from tiebout.study.parameters import read_number, read_parameters
from tiebout.study.results.notes import attach
from tiebout.study.results.storage import require_writable
from tiebout.study.sweep.draws import Draw
from tiebout.study.sweep.scenarios import MOST_SCENARIOS, RATES, as_percentage, too_many

_SWEPT = ("minimum", "maximum", "rate", "shift", "neutral", "region", "instrument")
_INPUTS = ("model", "data", "policy", "bands", "weights", "estimates")  # flags that may name a file


def run(args: Namespace, before_writing: Callable[[], None]) -> str:
    """Carry out a command, and return what to print."""
    with listening() as heard, using_encoding(getattr(args, "encoding", None)):
        for name in _INPUTS:
            if given := getattr(args, name, None):
                record_input(given)
        for note in getattr(args, "unused_flags", ()):
            remark(note)
        draws = any(getattr(args, name, None) for name in ("out", "html", "figures"))
        if getattr(args, "shapes", None) and not draws:
            remark("--shapes has no effect, as no page and no figure is written.")
        with blaming_script(getattr(args, "model", None)):
            return _run(args, before_writing, heard)


def _run(args: Namespace, before_writing: Callable[[], None], heard: Heard) -> str:
    simple = {"data": _data, "solvers": _solvers, "show": _show, "report": _report, "sweep": _sweep}
    if args.command in simple:
        return simple[args.command](args)
    if args.command == "replicate":
        return run_replicate(args, _pairs("--set", args.set), before_writing)
    solver = _solver(args)
    others = [
        replace(solver, name=name, options={}) for name in _items(getattr(args, "compare", None))
    ]
    if args.out:
        require_writable(path_of(args.out), report=True)
    _refuse_plain_mistakes(args)
    shocks, kind = _shocks(args), study_class(args.model, args.data)
    law = _errors(kind, args)
    study = _study(args, kind, {} if law is None else law.parameters.to_dict())
    check_shapes(args.shapes, study.regions.labels)
    study = study if args.baseline is None else study.measured_from(args.baseline)
    study = study.shocked(shocks) if shocks else study
    ask = _question(study, args)
    if args.out:  # again, now that the inputs are known
        require_writable(path_of(args.out), report=True)

    def answer(asked: Study) -> Result:
        result = (ask if asked is study else _question(asked, args))(solver)
        is_agreed = getattr(args, "as_agreement", False)
        return _as_agreement(asked, result, args, solver) if is_agreed else result

    result = answer(study) if law is None else study.propagate(answer, law.covariance)
    result = study.decompose(result) if args.decompose else result
    result = attach(mapped(result, args.shapes), heard)
    if others:
        # The first solver runs again, so that no time in the table includes building the model.
        result.tables["solvers"] = compare_solvers(
            ask, {s.name: s for s in [solver, *others, solver]}.values()
        )
    if not args.out:
        return repr(result)
    before_writing()
    logger.info("writing the report")
    result.save(args.out)
    return f"{result!r}\nSaved in {args.out}: open report.html."


def _refuse_plain_mistakes(args: Namespace) -> None:
    """What can be seen to be wrong before the model is built."""
    low, high = (getattr(args, name, None) for name in ("minimum", "maximum"))
    edges = [
        read_number(f"The {n}", v)
        for n, v in (("minimum", low), ("maximum", high))
        if v is not None
    ]
    if len(edges) == 2 and edges[0] > edges[1]:
        raise InputError(f"The minimum ({low}) is above the maximum ({high}). Swap or change them.")
    for flag, needs in (("by", "bands"), ("within", "leader")):
        if getattr(args, flag, None) and not getattr(args, needs):
            raise InputError(f"--{flag} goes with --{needs}. Add that, or drop --{flag}.")
    if getattr(args, "mixed", False) and args.command == "nash" and (args.error or args.estimates):
        raise InputError(
            "Mixed strategies are too rough to differentiate for standard errors. Draw the "
            "parameters instead, with sweep --mixed --draw."
        )
    limits = ("minimum", "maximum", "bands", "freeze", "leader", "rate", "neutral")
    if getattr(args, "instrument", None) and not any(getattr(args, n, None) for n in limits):
        remark("--instrument has no effect without a band, such as --min or --freeze.")


def _errors(kind: type[Study], args: Namespace) -> Uncertain | None:
    if not (args.error or args.estimates):
        return None
    given, errors = _pairs("--set", args.set), _pairs("--error", args.error)
    return read_errors(kind.settings, given, errors, args.estimates)


def _study(args: Namespace, kind: type[Study], estimated: Mapping[str, float]) -> Study:
    parameters = {**_pairs("--set", args.set), **estimated}
    read_parameters(kind.settings, parameters)
    return require_built(kind(args.data, **parameters))


def _shocks(args: Namespace) -> dict[str, str]:
    shocks = _pairs("--shock", args.shock)
    if len(shocks) < len(args.shock):
        raise InputError("--shock names one parameter twice. Give each once.")
    return shocks


def _question(study: Study, args: Namespace) -> Callable[[Solver], Result]:
    if args.command == "solve":
        return lambda solver: study.solve(args.policy, solver=solver)
    if args.command == "harmonize":
        groups = {"common_within": args.common_within} if args.common_within else {}
        if groups and "common_within" not in inspect.signature(study.harmonize).parameters:
            raise InputError(
                f"'{study.name}' harmonises all regions at once. Drop --common-within."
            )
        return lambda solver: study.harmonize(
            args.rate, neutral=args.neutral, instrument=args.instrument, solver=solver, **groups
        )
    bands: list[Band] = (
        study.read_bands(args.bands, by=args.by, instrument=args.instrument) if args.bands else []
    )
    bands += study.make_bands(None, None, _items(args.freeze) or None, None, args.instrument)
    given = {name: getattr(args, name) for name in ("minimum", "maximum", "instrument")}
    if args.command != "network":
        given["verify"] = args.verify
        given["constraints"] = study.constraints(
            *args.constraint,
            neutral=args.neutral,
            revenue_floor=args.revenue_floor,
            no_losers=args.no_losers,
            common_within=args.common_within,
            largest_change=args.max_change,
        )
    if args.command == "nash":
        given |= {name: getattr(args, name) for name in ("policy", "method", "starts")}
        given |= _mixing(args)
    if args.command == "optimize":
        given |= {
            "leader": args.leader,
            "within": args.within,
            "objective": args.objective,
            "weights": _weights(study, args.weights),
        }
        given["coalition"] = _items(args.coalition) or None
    return lambda solver: getattr(study, args.command)(*bands, **given, solver=solver)


def _mixing(args: Namespace) -> dict[str, Any]:
    """Nothing unless asked for, since a user's own study may not take these."""
    given = {"mixed": args.mixed, "gain_tolerance": args.gain_tolerance}
    return given if args.mixed or args.gain_tolerance is not None else {}


def _as_agreement(study: Study, result: Result, args: Namespace, solver: Solver) -> Result:
    """Frozen rates outlast the agreement, and so does the policy under which a game is played."""
    frozen = _items(getattr(args, "freeze", None))
    bands = study.make_bands(None, None, frozen, None, args.instrument) if frozen else []
    policy = args.policy if args.command == "nash" else None
    return study.agreement(result, *bands, policy=policy, solver=solver)


def _weights(study: Study, source: str | None) -> Any:
    if source in (None, "equal"):
        return None if source is None else 1.0
    return read_weights(study, str(source))


def _solver(args: Namespace) -> Solver:
    options = {name: _typed(value) for name, value in _pairs("--option", args.option).items()}
    return Solver(args.solver, options, args.tolerance, args.time_limit, args.iteration_limit)


def _typed(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def _items(text: str | None) -> list[str]:
    return [item.strip() for item in (text or "").split(",") if item.strip()]


def _pairs(flag: str, items: list[str]) -> dict[str, str]:
    for item in items:
        if "=" not in item:
            raise InputError(f"{flag} {item} has no value. Write {flag} NAME=VALUE.")
    pairs: dict[str, str] = {}
    for name, _, value in (map(str.strip, item.partition("=")) for item in items):
        if pairs.get(name, value) != value:
            remark(f"{flag} gives {name} twice, so {pairs[name]} is not used.")
        pairs[name] = value
    return pairs


def _values(name: str, text: str) -> list[Any]:
    if name in ("region", "instrument", "neutral"):
        return _items(text)
    if ":" not in text:
        return [item if item.endswith("%") else _typed(item) for item in _items(text)]
    numbers = [read_number(name, part) for part in text.split(":")]
    steps = (numbers[1] - numbers[0]) / numbers[2] if len(numbers) == 3 and numbers[2] else -1
    if steps >= MOST_SCENARIOS:
        raise too_many(f"{steps + 1:,.0f} values of {name} in '{text}'")
    if steps < 0:
        raise InputError(
            f"'{text}' is not a range of {name}. Write START:STOP:STEP, as 0:0.03:0.01."
        )
    if "%" in text:
        for part, number in zip(text.split(":"), numbers, strict=True):
            if "%" not in part and abs(number) >= 0.1:
                remark(f"In '{text}', {part} has no % sign, and so means {100 * number:,g}%.")
    values = np.round(numbers[0] + numbers[2] * np.arange(int(steps + 1e-9) + 1), 12).tolist()
    return list(map(as_percentage, values)) if name in RATES and "%" in text else values


def _draw(args: Namespace) -> Draw:
    if (has_errors := args.error or args.estimates) and args.draw:
        raise InputError("Draw in one way: with --draw, or with --error and --estimates.")
    law = _errors(study_class(args.model, args.data), args) if has_errors else None
    return law or _pairs("--draw", args.draw)


def _sweep(args: Namespace) -> str:
    texts = {name: getattr(args, name) for name in _SWEPT if getattr(args, name) is not None}
    for name, text in _pairs("--over", args.over).items():
        name = {"min": "minimum", "max": "maximum"}.get(name, name)
        if name in texts:
            remark(f"--over gives {name} again, so {texts[name]} is not used.")
        texts[name] = text
    check_shapes(args.shapes)
    draw, parameters = _draw(args), _pairs("--set", args.set)
    if isinstance(draw, Uncertain):  # its draws are centred on what was set
        parameters = {name: v for name, v in parameters.items() if name not in draw.parameters}
    result = sweep(
        args.model,
        args.data,
        over={name: _values(name, text) for name, text in texts.items()},
        draw=draw,
        command=args.swept,
        parameters=parameters,
        shocks={key: _values(key, text) for key, text in _shocks(args).items()},
        baseline=args.baseline,
        **_mixing(args),
        solver=_solver(args),
        **{name: getattr(args, name) for name in ("draws", "seed", "workers", "cluster", "out")},
    )
    if args.shapes and args.out:
        mapped(result, args.shapes).save(args.out)
    return repr(result) + (
        f"\nSaved in {args.out}: see sweep.csv and report.html." if args.out else ""
    )


def _data(args: Namespace) -> str:
    if args.action in (None, "list"):
        entries = data.list_datasets()["provenance"].items()
        return "\n".join(
            textwrap.fill(f"{name:<15} {text}", 100, subsequent_indent=" " * 16)
            for name, text in entries
        )
    if args.action == "import":
        return run_import(args)
    if args.action in ("cfs", "faf"):
        return run_flows(args)
    if args.action == "check":
        if args.path and args.data:
            raise InputError("Give one dataset to check, with or without --data.")
        return _check(args.model, args.path or args.data)
    if not (target := args.path or args.out):
        raise InputError("Say where to export to: a folder, or a file that ends in .xlsx.")
    if args.path and args.out:
        raise InputError("Give one place to export to. The dataset to read is --data.")
    dataset = data.read_dataset(args.model, args.data)
    dataset.export(target)
    done = f"Wrote {target}. Edit it, then run a command with --data {target}."
    return "\n".join([*(f"Note: {note}" for note in dataset.notes), done])


def _check(model: str, source: str | None) -> str:
    """Some faults show only once the model is calibrated."""
    said: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", TieboutWarning)
            study = load(model, source)
            study.baseline  # noqa: B018
    finally:
        for each in said:
            warnings.warn(each.message, stacklevel=1)
    is_doubted = any(issubclass(each.category, TieboutWarning) for each in said)
    is_doubted |= bool(study.notes if study.schema is None else study.data.notes)
    verdict = "The data can be used, but read the notes." if is_doubted else "No problems found."
    shown = f"'{study.name}' has an equilibrium." if study.schema is None else repr(study.data)
    return "\n".join([shown, *(f"Note: {note}" for note in study.notes), verdict])


def _solvers(args: Namespace) -> str:
    lines = [
        f"{name:<18}{'works' if works else 'absent':<8}{what}"
        + ("" if works else f"\n{'':<26}To get it, {remedy}.")
        for name, works, what, remedy in available_solvers().itertuples()
    ]
    return "\n".join([*lines, "", "pyomo:NAME takes any solver that Pyomo's SolverFactory knows."])


def _show(args: Namespace) -> str:
    study = _study(args, study_class(args.model, args.data), {})
    lines = [
        f"  {name}{'' if (value := study.parameters[name]) is None else f' = {value}'}: "
        + each.about
        + (f" ({', '.join(each.choices)})" if each.choices else "")
        for name, each in study.settings.items()
    ]
    return "\n".join(
        [study.title, "Parameters for --set:", *lines, "", repr(study.game or study.model)]
    )


def _report(args: Namespace) -> str:
    result = open_result(args.path)
    result = result.with_shapes(args.shapes) if args.shapes else result
    text = result.to_latex(args.latex) if args.latex else repr(result)  # it may be refused
    if args.html:
        write_page(result, path_of(args.html))
    if args.excel:
        logger.info("writing the workbook")
        result.to_excel(args.excel)
    if args.figures:
        logger.info("drawing the figures")
        write_figures(result.figures(), path_of(args.figures))
    return text
