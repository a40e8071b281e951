"""The base-learners' arguments, as functions that `help` can show.

They are never called: the parser reads their signatures.
"""

from typing import Any, NoReturn

from gamboost._errors import FormulaError


def _only_in_a_formula(name: str) -> NoReturn:
    raise FormulaError(
        f"{name} belongs inside the text of a formula, as in gb.gam('y ~ {name}(...)', "
        f"data). gb.{name} exists for help(gb.{name})."
    )


def bols(
    *x: Any,
    by: Any = None,
    intercept: bool = True,
    df: float | None = None,
    lam: float | None = None,
    cyclic: bool = False,
    contrasts_arg: Any = "contr.treatment",
) -> NoReturn:
    """In a formula: a linear effect of numbers, or a value for each level of a factor.

    Parameters
    ----------
    *x : columns, matrices or expressions
    by : column, optional
        A number that multiplies the effect, or a factor for whose levels it differs.
    intercept : bool
        Whether the term has a constant of its own. A matrix alone has none by default.
    df, lam : float, optional
        Either adds a ridge penalty, or for an ordered factor one on differences.
    cyclic : bool
        Whether the last level of an ordered factor is next to the first.
    contrasts_arg : str, matrix or dict
        How to code a factor, such as "contr.sum", or "contr.dummy" for an indicator of
        every level. R's ``contrasts.arg`` works too.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> list(gb.gam("deaths ~ bols(temp, humidity)", data, "poisson").params.index)
    ['Intercept', 'temp', 'humidity']
    """
    _only_in_a_formula("bols")


def brandom(
    group: Any, /, *, by: Any = None, df: float = 4, lam: float | None = None
) -> NoReturn:
    """In a formula: a random effect. A level not seen in training counts as 0.

    Parameters
    ----------
    group : column
    by : column, optional
        A number, for a random slope.
    df, lam : float
        As in `bbs`.

    Examples
    --------
    >>> import gamboost as gb
    >>> deer = gb.datasets.roe_deer_simulated()
    >>> len(gb.gam("activity ~ brandom(animal)", deer).effect("animal"))
    40
    """
    _only_in_a_formula("brandom")


def bbs(
    *x: Any,
    by: Any = None,
    knots: Any = "auto",
    boundary_knots: Any = None,
    degree: Any = 3,
    differences: Any = 2,
    df: float = 4,
    lam: float | None = None,
    center: bool = False,
    cyclic: Any = False,
    boundary_constraints: Any = False,
    cons_arg: Any = None,
    adaptive: bool | None = None,
    through: Any = None,
) -> NoReturn:
    """In a formula: a smooth curve, or a surface in two variables.

    On a surface, an option is one value for both margins, a pair, or a dict by name.

    Parameters
    ----------
    *x : one or two columns or expressions
    by : column, optional
        A number multiplies the curve. A factor gives a curve for each level; beside
        the same term without `by`, each level's difference from the first.
    knots : int, list or "auto"
        The number of evenly spaced inner knots, or their positions. With ``"auto"``,
        the joint fit chooses a curve's knots; a boosting step and a margin have 20.
    boundary_knots : (lower, upper), optional
        The ends, by default the range of the data. They set a cyclic term's period,
        which for values in even steps is by default one step more than the range.
    degree, differences : int
        The degree of the B-splines, and the order of the differences in the penalty.
    df : float
        How flexible one boosting step is. The joint fit ignores it.
    lam : float, optional
        The smoothing parameter. By default it follows from `df` in boosting, and from
        REML in the joint fit.
    center : bool
        Keep only the deviation from a line, to go with ``bols(x)``.
    cyclic : bool
        Whether the ends meet, in value, slope and curvature.
    boundary_constraints : bool
        Whether the ends are constant or linear.
    cons_arg : dict, optional
        ``dict(n=(left, right), diff_order=1)``: how many differences are held at 0 at
        each end. Order 1 gives constant ends, and order 2 linear ones.
    adaptive : bool, optional
        Whether the joint fit lets a curve's smoothness vary along its variable. It
        does so unless `knots` or `lam` is given.
    through : (x, y) or a list of them, optional
        Points through which a curve passes. The boundary grows to hold them.

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = "deaths ~ bbs(doy, cyclic=True, boundary_knots=(0, 365))"
    >>> fit = gb.gam(formula, gb.datasets.sao_paulo_simulated(), "poisson")
    >>> fit.effect("doy", {"doy": [365]}, reference={"doy": 0})["estimate"].item()
    0.0
    """
    _only_in_a_formula("bbs")


def bspatial(x1: Any, x2: Any, /, *, df: float = 6, **options: Any) -> NoReturn:
    """In a formula: a smooth surface. It is `bbs` with a higher default `df`.

    Parameters
    ----------
    x1, x2 : columns or expressions
    df, **options
        As in `bbs`.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> fit = gb.gam("deaths ~ bspatial(temp, humidity, knots=4)", data, "poisson")
    >>> list(fit.effect(0).columns)
    ['temp', 'humidity', 'estimate']
    """
    _only_in_a_formula("bspatial")


def bmono(
    *x: Any,
    constraint: Any = "increasing",
    bounds: Any = None,
    enforce: str = "step",
    type: str = "quad.prog",
    lam2: Any = 1e6,
    niter: int = 10,
    intercept: bool = True,
    at: Any = None,
    **options: Any,
) -> NoReturn:
    """In a formula: a curve, a surface or an ordered factor's effect, with a shape.

    Parameters
    ----------
    *x : one or two columns or expressions
    constraint : str
        "increasing", "decreasing", "convex", "concave", "positive", "negative",
        "peak", "valley" or "none", or several joined by "+". A surface takes one for
        each margin.
    at : number, date or level, optional
        The place of a peak or a valley. The joint fit can estimate it.
    bounds : (lower, upper), optional
        Limits of the effect before centring; either may be None.
    enforce : {"step", "total"}
        In boosting, whether every step has the shape, or only their sum.
    type, lam2, niter
        In boosting, ``"quad.prog"`` solves the constraints exactly. ``"iterative"``
        penalises violations with the weight `lam2`, in up to `niter` rounds.
    intercept : bool
        For an ordered factor, whether the first level may differ from 0.
    **options
        As in `bbs`, but for `center`.

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = 'deaths ~ bmono(SO2, constraint="increasing+concave")'
    >>> fit = gb.gam(formula, gb.datasets.sao_paulo_simulated(), "poisson")
    >>> bool(fit.effect("SO2", derivative=2)["estimate"].max() < 1e-9)
    True
    """
    _only_in_a_formula("bmono")


def bmrf(
    region: Any, /, bnd: Any, *, by: Any = None, df: float = 4, lam: float | None = None
) -> NoReturn:
    """In a formula: an effect for each region, drawn towards those of its neighbours.

    Parameters
    ----------
    region : column
    bnd : dict or matrix
        The neighbours of each region, or a symmetric 0/1 matrix.
    by, df, lam
        As in `bbs`.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = {"region": list("aacc"), "y": [0, 1, 4, 5]}
    >>> fit = gb.gam("y ~ bmrf(region, bnd={'b': ['a', 'c']}, lam=1)", data)
    >>> fit.predict({"region": ["b"]}).round(6).item()
    2.5
    """
    _only_in_a_formula("bmrf")


def brad(
    *x: Any, by: Any = None, knots: Any = 100, df: float = 4, lam: float | None = None
) -> NoReturn:
    """In a formula: a surface of radial basis functions, as in kriging.

    It treats all directions alike, so the variables need the same units. The Matérn
    correlation of smoothness 3/2 falls to 0.001 between the two farthest knots.

    Parameters
    ----------
    *x : columns or expressions
    knots : int or matrix
        The most knots to spread evenly over the data; or their places.
    by, df, lam
        As in `bbs`.

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = "deaths ~ brad(scale(temp), scale(humidity), knots=20)"
    >>> len(gb.gam(formula, gb.datasets.sao_paulo_simulated(), "poisson").coef(0))
    21
    """
    _only_in_a_formula("brad")


def buser(
    X: Any,
    /,
    K: Any = None,
    C: Any = None,
    *,
    by: Any = None,
    df: float = 4,
    lam: float | None = None,
) -> NoReturn:
    """In a formula: a design, a penalty and constraint rows of your own.

    Parameters
    ----------
    X : matrix or expression
        The design. New data give a matrix under the same name, in a dict. An expression
        such as ``bs(x, df=8)`` needs only its columns.
    K : matrix, optional
        The penalty is ``coef @ K @ coef``. Without it there is none.
    C : matrix, optional
        The constraints are ``C @ coef >= 0``.
    by, df, lam
        As in `bbs`.

    Examples
    --------
    >>> import numpy as np
    >>> import gamboost as gb
    >>> data = {"X": np.array([[1, 0], [0, 1], [1, 1], [0, 0]]), "y": [2, -1, 1, 0]}
    >>> fit = gb.gam("y ~ buser(X, C=C)", data, context={"C": np.eye(2)})
    >>> fit.coef(0).round(6).abs().tolist()
    [2.0, 0.0]
    """
    _only_in_a_formula("buser")


def blag(
    x: Any,
    L: int,
    /,
    *,
    first: int = 0,
    linear: bool = False,
    constraint: str = "none",
    lag_constraint: str = "none",
    reference: float | None = None,
    knots: Any = 8,
    lag_knots: Any = 8,
    boundary_knots: Any = None,
    by: Any = None,
    df: float = 6,
    lam: float | None = None,
    enforce: str = "step",
) -> NoReturn:
    """In a formula: a distributed lag, the sum of a surface in value and lag.

    Parameters
    ----------
    x : name or expression
        The term reads the columns ``x_lag0`` to ``x_lagL``, as `lags` makes them. An
        expression, such as ``pmax(x - 25, 0)``, is taken at each lag of its columns.
    L, first : int
        The longest lag and the shortest, each written as a number.
    linear : bool
        Whether the effect is linear in the value, with a slope for each lag.
    constraint : str
        The shape in the value, at every lag, as in `bmono`. If `linear`, "positive"
        and "negative" are the sign of every slope.
    lag_constraint : str
        The shape along the lags. If the value's margin is linear or monotone, it is
        that of each slope. A harm that fades is "decreasing", and a benefit that fades
        is "increasing".
    reference : float, optional
        Otherwise a sign and `lag_constraint` concern the effect against this value,
        by default the lowest.
    knots, boundary_knots, by, df, lam
        As in `bbs`.
    lag_knots : int or list
        The most inner knots along the lags, or their positions. They are closer
        together at short lags, and the lag curve is straight between them.
    enforce : {"step", "total"}
        As in `bmono`.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.lags(gb.datasets.sao_paulo_simulated(), "SO2", 3).dropna()
    >>> fit = gb.gam("deaths ~ blag(SO2, 3, linear=True)", data, "poisson")
    >>> fit.effect("SO2", {"SO2": [30]}, reference={"SO2": 20}, lag="each").shape
    (4, 3)
    """
    _only_in_a_formula("blag")


def s(
    *x: Any,
    k: Any = None,
    fx: bool = False,
    bs: str = "tp",
    m: Any = None,
    by: Any = None,
    xt: Any = None,
    id: Any = None,
    pc: Any = None,
    **options: Any,
) -> NoReturn:
    """In a formula: a curve that chooses its own flexibility, or an isotropic surface.

    A curve is that of `bbs` or `bmono`, in mgcv's spelling. A surface is that of
    `brad`, with a plane that the penalty leaves free.

    Parameters
    ----------
    *x : columns or expressions
    k : int, optional
        The most basis functions.
    fx : bool
        Whether it has exactly `k` basis functions, and no penalty.
    bs : str
        A basis of mgcv or scam, such as "cc", "re", "fs" or "mpi".
    m : int or pair, optional
        The order of the penalty, as mgcv reads it for this `bs`.
    by : column, optional
        A number multiplies the curve. A factor gives a curve for each level, each
        with its own smoothness; an ordered one leaves out the first level.
    xt : optional
        The shapes for ``bs="sc"``, or ``list(nb=neighbours)`` for ``bs="mrf"``.
    id : optional
        Any value makes the levels of `by` share their smoothness.
    pc : number, optional
        The place where the curve is 0.
    **options
        As in `bbs` and `bmono`. There is no shape unless `constraint` gives one.

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = "deaths ~ temp + s(doy, bs='cc') + s(SO2, constraint='increasing')"
    >>> list(gb.gam(formula, gb.datasets.sao_paulo_simulated(), "poisson").params.index)
    ['Intercept', 'temp']
    """
    _only_in_a_formula("s")


def te(
    *x: Any,
    k: Any = None,
    fx: Any = False,
    bs: Any = "cr",
    m: Any = None,
    by: Any = None,
    xt: Any = None,
    id: Any = None,
    pc: Any = None,
    **options: Any,
) -> NoReturn:
    """In a formula: a tensor product, with a smoothness for each of up to 3 margins.

    Parameters
    ----------
    *x : columns or expressions
    k : int, optional
        The basis functions of a margin: by default 10, or 6 if there are three, or
        5 with `fx`.
    fx, bs, m, by, xt, id, **options
        As in `s`. An option is one value for all margins, or one for each.
    pc
        Only for a single variable.

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = "deaths ~ te(doy, temp, bs=c('cc', 'cr'), k=c(7, 4))"
    >>> len(gb.gam(formula, gb.datasets.sao_paulo_simulated(), "poisson").coef(0))
    24
    """
    _only_in_a_formula("te")


def ti(
    *x: Any,
    k: Any = None,
    fx: Any = False,
    bs: Any = "cr",
    m: Any = None,
    by: Any = None,
    xt: Any = None,
    id: Any = None,
    pc: Any = None,
    mc: Any = True,
    **options: Any,
) -> NoReturn:
    """In a formula: a pure interaction, whose mean along each margin is 0.

    Parameters
    ----------
    *x : columns or expressions
    mc : bool
        Whether a margin's mean is taken out.
    k, fx, bs, m, by, xt, id, pc, **options
        As in `te`, but it can have no shape.

    Examples
    --------
    >>> import gamboost as gb
    >>> formula = "deaths ~ s(temp) + s(SO2) + ti(temp, SO2)"
    >>> gb.gam(formula, gb.datasets.sao_paulo_simulated(), "poisson").terms
    ['s(temp)', 's(SO2)', 'ti(temp, SO2)']
    """
    _only_in_a_formula("ti")


def ar1(time: Any, /, *, within: Any = None) -> NoReturn:
    """In a formula: noise that neighbouring times share, for the joint fit.

    It is a latent series on the scale of the link, with the correlation
    ``rho ** distance``. The times may have gaps, be uneven, repeat, and come in any
    order. At a new time the series is interpolated, or forecast.

    Parameters
    ----------
    time : column or expression
        Numbers or dates. The distance between dates is in days.
    within : column, optional
        Each of its levels has an independent series, or with ``site/plot`` each plot of
        each site. They share rho and the variance.

    Examples
    --------
    >>> import gamboost as gb
    >>> data = gb.datasets.sao_paulo_simulated()
    >>> fit = gb.gam("temp ~ s(doy, bs='cc') + ar1(time)", data)
    >>> round(float(fit.correlations["ar1(time)"]), 2)
    0.74
    """
    _only_in_a_formula("ar1")
