"""The package's public names and arguments, found by looking at it."""

import importlib
import inspect

MODULES = ["skqcd"] + [
    f"skqcd.{name}"
    for name in (
        *("adapters", "bounds", "datasets", "exceptions"),
        *("families", "metrics", "planning", "plots"),
    )
]


def arguments(function):
    """Those that have a position, in order; the rest; and those with no default."""
    found = [
        one
        for one in inspect.signature(function).parameters.values()
        if one.name != "self" and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]
    return {
        "positional": [one.name for one in found if one.kind != one.KEYWORD_ONLY],
        "keyword": [one.name for one in found if one.kind == one.KEYWORD_ONLY],
        "required": [one.name for one in found if one.default is one.empty],
    }


def is_ours(thing):
    return getattr(thing, "__module__", "").startswith("skqcd")


def members(cls):
    """Public members that skqcd defines; those of its dependencies may vary."""
    names = {name for base in cls.__mro__ if is_ours(base) for name in vars(base)}
    return sorted(
        name
        for name in names
        if not name.startswith("_") and not name.endswith("_request")
    )


def public_names():
    """Each dotted name, with its arguments if it takes any."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}:{name}"
            is_class = inspect.isclass(thing)
            takes = callable(thing) and not (is_class and issubclass(thing, Warning))
            found[path] = arguments(thing) if takes else None
            for member in members(thing) if is_class else ():
                value = getattr(thing, member)
                is_method = inspect.isroutine(value)
                found[f"{path}.{member}"] = arguments(value) if is_method else None
    return found


def public_attributes():
    """Names that only an object shows: attributes, fields, keys and columns."""
    import matplotlib.pyplot as plt
    from release_cases import eventful
    from sktime.transformations.difference import Differencer

    import skqcd

    X = eventful()[:200]
    bounds = skqcd.KnownBounds(10.5, 12)
    detector = skqcd.RobustCUSUM(bounds=bounds, threshold="calibrated", arl=50).fit(X)
    adapter = skqcd.adapters.SktimeDetector(detector).fit(X)
    objects = {
        "DetectionDisplay": skqcd.plots.DetectionDisplay.from_estimator(detector, X),
        "EvidenceDisplay": skqcd.plots.EvidenceDisplay.from_estimator(detector, X),
        "TradeoffDisplay": skqcd.plots.TradeoffDisplay.from_estimator(
            detector, thresholds=[1, 2]
        ),
    }
    later = {}
    if hasattr(detector, "explain"):  # Since b250ecf.
        overview = skqcd.plots.OverviewDisplay.from_estimator(detector, X)
        objects["OverviewDisplay"] = overview
        long = X.assign(site="s", day=X.index)
        grouped = skqcd.predict_groups(detector, long, by="site", time="day", value="a")
        later = {
            "explain columns": list(detector.explain(X)),
            "episodes columns": list(detector.episodes(X)),
            "predict_groups columns": list(grouped),
            "predict_groups attrs": list(grouped.attrs),
        }
    if hasattr(skqcd, "Fleet"):  # Since c7bc7e6.
        fleet = skqcd.Fleet(detector, by="site", time="day", value="a")
        fleet.partial_fit(long)
        objects["TimelineDisplay"] = skqcd.plots.TimelineDisplay.from_estimator(fleet)
        for name in ("alarms_", "episodes_", "latest_", "status_"):
            later[f"Fleet.{name} columns"] = list(getattr(fleet, name))
    plt.close("all")
    pipeline = (Differencer() * detector).fit(X)
    wrappers = {
        "SktimeDetector": (adapter, ["detector", "detector_"]),
        "SktimePipeline": (pipeline, ["steps", "steps_", "estimator_"]),
    }
    return {
        **{
            name: sorted(key for key in dir(one) if not key.startswith("_"))
            for name, one in objects.items()
        },
        **{
            name: [key for key in keys if hasattr(one, key)]
            for name, (one, keys) in wrappers.items()
        },
        "SCORERS": list(skqcd.metrics.SCORERS),
        "alarm columns": list(detector.predict(X)),
        "sktime columns": list(adapter.predict(X)),
        "laws_ columns": list(detector.laws_),
        "baseline_report_ columns": list(detector.baseline_report_),
        "Calibration fields": list(detector.calibration_._fields),
        "Estimate fields": list(skqcd.planning.Estimate._fields),
        "Scenario fields": list(skqcd.datasets.Scenario._fields),
        **later,
    }
