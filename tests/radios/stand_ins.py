"""Stand-ins take the radios' place. Each call that they get must fit a signature of the installed bindings."""

import re
from types import SimpleNamespace

import pytest

from cssense.io.radios.description import Radio
from cssense.io.radios.drivers import MODULES
from cssense.scenario import Node

SOURCES = "internal", "external", "gpsdo"


def fits(function, arguments, keywords):
    """Whether pybind11's docstring lists an overload for these arguments."""

    def suits(value, kind):
        kinds = {"int": int, "float": int | float, "str": str, "bool": bool, "list": list, "object": object}
        name = re.sub(r"^typing\.Supports|^collections\.abc\.", "", kind.split(" = ")[0]).split("[")[0].lower()
        wanted = kinds.get({"sequence": "list"}.get(name, name))
        if wanted is None:
            return type(value).__name__.lower() == name.split(".")[-1]
        return isinstance(value, wanted) and (isinstance(value, bool) == (wanted is bool) or wanted is object)

    for overload in re.findall(rf"{function.__name__}\(self: [\w.]+(.*)\) ->", function.__doc__):
        parameters = dict(re.findall(r", (\w+): (.+?)(?=, \w+: |$)", overload))
        given = dict(zip(parameters, arguments, strict=False)) | keywords
        needed = {name for name, kind in parameters.items() if " = " not in kind}
        whole = len(arguments) <= len(parameters) and needed <= set(given) <= set(parameters)
        if whole and all(suits(value, parameters[name]) for name, value in given.items()):
            return True
    return False


def plain_radio(driver, module):
    """The answers of a radio with one gain stage, tuned to 100 MHz at 1 MS/s."""
    span = module.range_t if driver == "soapy" else module.meta_range_t
    return {
        **dict.fromkeys(["get_center_freq", "get_frequency"], 1e8),
        **dict.fromkeys(["get_samp_rate", "get_sample_rate"], 1e6),
        **dict.fromkeys(["list_gains", "get_gain_names"], ("PGA",)),
        **dict.fromkeys(["get_clock_sources", "list_clock_sources", "get_time_sources"], SOURCES),
        "get_gain": 20,
        "get_gain_range": span(0, 76),
        "get_freq_range": span(1e6, 6e9),
        "get_frequency_range": [span(1e6, 6e9)],
        "get_setting_info": [],
    }


def stand_in(driver, name=None, **answers):
    """A module whose source records its calls, and gives `answers`."""
    module, calls = pytest.importorskip(MODULES[driver]), {}
    name = name or ("usrp_source" if driver == "uhd" else "source")
    real, answers = getattr(module, name), plain_radio(driver, module) | answers

    class Source:
        def __init__(self, *arguments, **keywords):
            assert fits(real.__init__, arguments, keywords)
            calls["open"], *calls["with"] = *arguments, *keywords.values()

        def __getattr__(self, method):
            def call(*arguments):
                assert fits(getattr(real, method), arguments, {}), (method, arguments)
                calls[method] = arguments
                answer = answers.get(method)
                return answer(*arguments) if callable(answer) else answer

            return call

    return SimpleNamespace(**{**vars(module), name: Source}), calls


def radio(source, **settings):
    return Radio.of(Node("a", source, **{"frequency": 1e8, "rate": 1e6, "radio_gain_db": 20, **settings}))
