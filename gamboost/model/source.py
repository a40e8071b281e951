"""From parsed formulas and a table to terms and training rows."""

import inspect
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gamboost._errors import (
    DataError,
    FitError,
    FormulaError,
    check_between,
    check_choice,
    check_count,
    listing,
    suggest,
    warn,
)
from gamboost._progress import in_steps
from gamboost._types import Array
from gamboost.data.reader import Reader
from gamboost.data.variables import Variable
from gamboost.families.loss import Loss
from gamboost.formula import signatures
from gamboost.formula.parser import DOT, Additive, parse_additive
from gamboost.formula.specs import (
    R_TERMS,
    Bare,
    Call,
    Interaction,
    Spec,
    missing_learner,
)
from gamboost.formula.spelling import quote, text_of
from gamboost.learners.bases.term import CONSTANT, Term
from gamboost.learners.builders.build import Defaults, build_term
from gamboost.learners.builders.interactions import codings
from gamboost.model.data_options import DEFAULTS, DataOptions
from gamboost.model.training import Dependence, Training
from gamboost.model.traps import check_series
from gamboost.model.weights.folds import check_weights
from gamboost.model.weights.weight_arguments import weigh
from gamboost.model.weights.weighting import Stated, as_case_weights

Side = tuple[list[Term], list[str]]  # one predictor's terms and offsets


class Source:
    """The data of a fit, with the arguments that every kind of model takes."""

    def __init__(
        self,
        data: Any,
        options: DataOptions,
        *,
        baselearner: str = "bbs",
        dfbase: float = 4,
        bins: int | None = None,
        stated: Stated | None = None,
        select: bool = False,
    ) -> None:
        """Only a joint fit has anything `stated`."""
        self._stated, self._select = stated, select
        if advice := missing_learner(baselearner):
            raise FormulaError(advice)
        self._bins = 0 if bins is None else check_count("bins", bins, 16, 2**16)
        self._defaults = Defaults(
            check_choice("baselearner", baselearner, ("bbs", "bols")),
            check_between("dfbase", dfbase, 0),
        )
        args: dict[str, Any] = {**DEFAULTS, **options}
        context = args["context"]
        if context is not None and not isinstance(context, Mapping):
            raise FitError("context must be a dict from names to values or functions.")
        self.reader = Reader(data, _callers_names() if context is None else context)
        self._weights = self._weight_expressions(args)
        self.exposure = self.reader.beside("exposure", args["exposure"])
        offset = self.reader.beside("offset", args["offset"])
        self.offsets = [offset] if offset else []
        if self.exposure:
            self.offsets.append(f"np.log({self.exposure})")
        self.strata: list[str] = []
        self._removed: list[bool] = []  # whether each formula drops its intercept
        self._missing = args["missing"]
        self._dependence = Dependence(args["groups"], args["block"], args["strata"])

    def _weight_expressions(self, args: Mapping[str, Any]) -> dict[str, str]:
        if args["weights"] is not None and args["freq_weights"] is not None:
            raise FitError("Give weights or freq_weights, not both.")
        kinds = ("weights", "freq_weights", "var_weights")
        expressions = {kind: self.reader.beside(kind, args[kind]) for kind in kinds}
        return {kind: text for kind, text in expressions.items() if text}

    def _read_weights(self) -> dict[str, Array]:
        """By the argument that gave them."""
        weights = {}
        for kind, expression in self._weights.items():
            name = expression.strip("`=")
            name = name if name == kind else f"The {kind} in {name!r}"
            weights[kind] = check_weights(self.reader.numbers(expression), name)
            if kind == "freq_weights" and (weights[kind] % 1).any():
                raise DataError(
                    f"{name} must be whole numbers, as they count cases. Give other "
                    "weights as var_weights or as weights."
                )
        return weights

    @property
    def is_joint(self) -> bool:
        return self._stated is not None

    def parse(self, right: str) -> Additive:
        """The right side of a formula, in which s, te and ti may be the user's own."""
        ours = {name: getattr(signatures, name) for name in R_TERMS}
        own = [k for k in ours if self.reader.function(k) not in (None, ours[k])]
        return parse_additive(right, own)

    def stratify(self, strata: Sequence[str]) -> None:
        """Take note of the formula's `strata()`."""
        self.strata = list(dict.fromkeys(strata))
        if len(self.strata) > 1:
            self.strata = [f"interaction({', '.join(self.strata)})"]

    def taken(self, response: Sequence[str]) -> list[str]:
        """The expressions that have a role already, so that a dot skips them."""
        labels = [quote(name) for name in self._dependence if isinstance(name, str)]
        weights = self._weights.values()
        return [*response, *weights, *self.offsets, *self.strata, *labels]

    def drop_incomplete(
        self, response: Sequence[str], covariates: Sequence[str], offsets: Sequence[str]
    ) -> list[str]:
        """Returns the columns whose holes are kept, and so need a term of their own."""
        if len(response) == 1 and response[0] in covariates:
            raise FormulaError(
                f"{response[0]} is the response and a covariate too. Remove it on the "
                "right."
            )
        needed = [*response, *self._weights.values(), *offsets, *self.strata]
        dropping = needed if self.keeps_holes else [*needed, *covariates]
        self.reader.drop_incomplete(dropping, self._missing)
        if self.exposure and (least := self.reader.numbers(self.exposure).min()) <= 0:
            raise DataError(
                f"exposure must be above 0, but has the value {least:g}. Leave out the "
                "rows without any."
            )
        if not self.keeps_holes:
            return []
        return self.reader.fill_holes(covariates, self.reader.sources(needed))

    @property
    def keeps_holes(self) -> bool:
        return self._missing == "keep"

    def build(self, sides: Sequence[Additive], response: Sequence[str]) -> list[Side]:
        """Drop incomplete rows, and build each predictor's terms."""
        boosted = not self.is_joint
        offsets = [list(side.offsets) for side in sides]
        offsets[0] += self.offsets
        self.stratify([stratum for side in sides for stratum in side.strata])
        specs = [_expand_dot(side, self, self.taken(response)) for side in sides]
        covariates = [e for group in specs for spec in group for e in spec.expressions]
        all_offsets = [e for group in offsets for e in group]
        holes = self.drop_incomplete(response, covariates, all_offsets)
        for group, side in zip(specs, sides, strict=True):
            used = (
                self.reader.sources(e for spec in group for e in spec.expressions)
                if holes
                else []
            )
            group += [
                Bare(is_missing(n), DOT in side.terms) for n in holes if n in used
            ]
        self.reader.bins = self._bins
        built = [
            self._terms(group, side.intercept or boosted, boosted)
            for group, side in zip(specs, sides, strict=True)
        ]
        self.reader.bins = 0
        self._removed = [
            not side.intercept and (not boosted or any(t.is_anchored for t in terms))
            for side, terms in zip(sides, built, strict=True)
        ]
        if self._removed != [not side.intercept for side in sides]:
            warn(
                "Removing the intercept has no effect on a boosted sum of "
                "base-learners. Use gb.gam, or pass start=0 to gb.gamboost with "
                "bols(x, intercept=False)."
            )
        for terms, removed in zip(built, self._removed, strict=True):
            if boosted and not removed and any(term.is_anchored for term in terms):
                terms.append(CONSTANT)  # or nothing could move the starting value
        return list(zip(built, offsets, strict=True))

    def _terms(self, specs: list[Spec], intercept: bool, boosted: bool) -> list[Term]:
        defaults = self._defaults
        if any(isinstance(spec, Interaction) for spec in specs):
            products = list(filter(None, map(_as_product, specs)))
            if intercept:
                products.insert(0, ())
            defaults = defaults._replace(codings=codings(products, self.reader))
        terms = [
            build_term(spec, self.reader, boosted, defaults)
            for spec in in_steps("Reading terms", specs)
        ]
        if self._select:
            terms = [replace(term, shrinkable=True) for term in terms]
        _check_links(specs)
        check_series(terms, self.reader.columns)
        return list({term.label: term for term in terms}.values())

    def keeps_intercept(self, k: int) -> bool:
        """Whether predictor k has one. Any beyond the formulas follow the first."""
        return not (self._removed and self._removed[k % len(self._removed)])

    def weights(self) -> Array:
        """How much each row counts, whatever the kind of its weight."""
        factors = [np.ones(len(self.reader.table)), *self._read_weights().values()]
        return as_case_weights(np.prod(factors, axis=0))

    def weight_columns(self) -> tuple[str, ...]:
        """The names of those that have the weights; an array has one that ends in =."""
        return tuple(self.reader.sources(self._weights.values()))

    def variance_exposure(self, loss: Loss) -> Variable | None:
        """The log of the exposure, if the family's variance depends on that."""
        if not (self.exposure and loss.exposure_power):
            return None
        return self.reader.variable(f"np.log({self.exposure})", "number")

    @property
    def has_precisions(self) -> bool:
        return "var_weights" in self._read_weights()

    def frequencies(self) -> Array | None:
        return self._read_weights().get("freq_weights")

    def training(self, sides: Sequence[Side], y: Array, loss: Loss) -> Training:
        reader, resampled = self.reader, self._dependence.strata
        if loss.has_risk_sets and resampled is not None and not self.strata:
            name = quote(resampled) if isinstance(resampled, str) else "site"
            warn(
                "strata= only steers the resampling, and all rows share one baseline "
                f"hazard. For a stratified Cox model, add strata({name}) to the "
                "formula."
            )
        variables = [
            v for terms, _ in sides for term in terms for v in term.basis.variables
        ]
        numeric = {name for v in variables if not v.is_factor for name in v.sources}
        columns = {v.key: reader.columns[v.key] for v in variables}
        scale, cov_type = self._stated or Stated()
        if scale is not None and not loss.has_dispersion:
            raise FitError(
                f"{loss.family!r} has no scale beside its own parameters. Leave out "
                'scale=; cov_type="HC1" gives standard errors that do not rely on it.'
            )
        by_kind = self._read_weights()
        weighted = weigh(by_kind, loss, y, columns, cov_type)
        known = [
            np.sum([reader.numbers(e) for e in offsets], axis=0) if offsets else None
            for _, offsets in sides
        ]
        if weighted.spread_offset is not None:
            known[1] = weighted.spread_offset + (0 if known[1] is None else known[1])
        if exposure := self.variance_exposure(loss):
            columns[exposure.key] = reader.exact(exposure)
        training = Training(
            columns=columns or {"": weighted.weights},
            y=weighted.y,
            weights=weighted.weights,
            precision=weighted.precision,
            counted=weighted.counted,
            reading=weighted.reading,
            scale=scale,
            cov_type=cov_type,
            given_weights=np.prod([*by_kind.values()], axis=0) if by_kind else None,
            offsets=tuple(known),
            index=reader.table.index.copy(),
            complete=reader.complete,
            labels=reader.table.labels(numeric),
            labelled=reader.table.labelled,
        )
        return replace(training, scheme=training.resampling(self._dependence))


def _as_product(spec: Spec) -> tuple[str, ...]:
    """The factors of a parametric term, by which R codes the others; else none."""
    if isinstance(spec, Call):
        plain = spec.learner == "bols" and not spec.options
        return spec.variables if plain and len(spec.expressions) == 1 else ()
    return spec.expressions if isinstance(spec, Bare | Interaction) else ()


def _check_links(specs: list[Spec]) -> None:
    linked: dict[str, str] = {}
    for spec in specs:
        node = spec.options.get("id") if isinstance(spec, Call) else None
        if node is None:
            continue
        first = linked.setdefault(text_of(node), spec.label)
        if first != spec.label:
            raise FormulaError(
                f"{first} and {spec.label} cannot share their smoothness. Leave out "
                "id=, which only links the levels of one term's by."
            )


def _callers_names() -> Mapping[str, Any]:
    frame: Any = inspect.currentframe()
    while (
        frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "gamboost"
    ):
        frame = frame.f_back
    return ChainMap(dict(frame.f_locals), frame.f_globals)


def is_missing(name: str) -> str:
    return f"is.na({quote(name)})"


def _expand_dot(side: Additive, source: Source, taken: Sequence[str]) -> list[Spec]:
    """Replace a dot by every column that has no other role in the model."""
    reader = source.reader
    named = [e for spec in side.terms if spec is not DOT for e in spec.expressions]
    for removed in side.removed:
        if removed.strip("`") not in reader.table or DOT not in side.terms:
            raise FormulaError(
                f"Cannot remove {removed}: it is not a term of the formula. "
                f"{suggest(removed, reader.table.names)} Put a name with a minus sign "
                "in backticks."
            )
    specs: list[Spec] = []
    for spec in side.terms:
        if spec is DOT:
            free = free_columns(reader, [*taken, *named, *side.removed, *side.offsets])
            specs += [Bare(e, True) for e in varying_columns(source, free).values()]
        else:
            specs.append(spec)
    return specs


def free_columns(reader: Reader, taken: Sequence[str]) -> list[str]:
    """The columns that some expressions leave over for a dot."""
    used = set(reader.sources(taken))
    return [name for name in reader.table.names if name not in used]


def varying_columns(source: Source, names: Sequence[str]) -> dict[str, str]:
    """An expression for each of a dot's columns but the constant or empty ones."""
    table, expressions = source.reader.table, {}
    for name in names:
        if (count := table[name].nunique()) > 1:
            expressions[name] = quote(name)
        elif count and source.keeps_holes and table.missing(name).any():
            expressions[name] = is_missing(name)
    constant = [name for name in names if name not in expressions]
    if constant and not source.keeps_holes:
        warn(f"The dot leaves out the constant or empty column(s) {listing(constant)}.")
    return expressions
