"""SBML's semantics, refusals and limits, on small documents whose solutions are known in closed form."""

import sys
import tomllib
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import brownzyme as bz
from brownzyme._engines.well_mixed.ode import solve
from brownzyme._model.expressions import tree as ex

libsbml = pytest.importorskip("libsbml")

AVOGADRO = 6.02214076e23
MATHML = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'
TIMES = np.linspace(0, 2, 5)


def math(formula):
    if formula.startswith("<"):
        return MATHML.format(formula)
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def tag(kind, body="", /, **attributes):
    def text(value):
        return str(value).lower() if isinstance(value, bool) else value

    written = "".join(f' {key}="{text(value)}"' for key, value in attributes.items() if value is not None)
    return f"<{kind}{written}>{body}</{kind}>"


def listed(kind, items):
    return tag(f"listOf{kind}", "".join(items)) if items else ""


def compartment(name="c", size=1, **more):
    return tag("compartment", **{"id": name, "size": size, "spatialDimensions": 3, "constant": True} | more)


def species(name, amount=None, **more):
    usual = {"compartment": "c", "hasOnlySubstanceUnits": False, "boundaryCondition": False, "constant": False}
    return tag("species", id=name, initialAmount=amount, **usual | more)


def parameter(name, value=None, constant=True):
    return tag("parameter", id=name, value=value, constant=constant)


def unit(name, kind, scale=0, multiplier=1, exponent=1):
    part = tag("unit", kind=kind, scale=scale, multiplier=multiplier, exponent=exponent)
    return tag("unitDefinition", listed("Units", [part]), id=name)


def rule(name, formula, kind="assignmentRule"):
    return tag(kind, math(formula), variable=name)


def function(name, formula):
    return tag("functionDefinition", math(f"lambda({formula})"), id=name)


def reaction(name, left, right, law, local=None, modifiers=(), level=3, **more):
    def side(copies):
        fixed = True if level == 3 else None
        return [tag("speciesReference", species=s, stoichiometry=n, constant=fixed) for s, n in copies.items()]

    kind = "LocalParameter" if level == 3 else "Parameter"
    own = [tag(kind[0].lower() + kind[1:], id=key, value=value) for key, value in (local or {}).items()]
    body = listed("Reactants", side(left)) + listed("Products", side(right))
    body += listed("Modifiers", [tag("modifierSpeciesReference", species=s) for s in modifiers])
    body += tag("kineticLaw", math(law) + listed(f"{kind}s", own)) if law else ""
    return tag("reaction", body, **{"id": name, "reversible": False, "fast": False} | more)


def decay(law):
    return [reaction("decay", {"A": 1}, {}, law)]


def document(level=3, units=None, **lists):
    """Return an SBML text. By default it has 100 molecules of A that decay at the rate 1, in a nominal litre."""
    order = ["FunctionDefinitions", "UnitDefinitions", "Compartments", "Species", "Parameters"]
    order += ["InitialAssignments", "Rules", "Constraints", "Reactions", "Events"]
    lists = {"Compartments": [compartment()], "Species": [species("A", 100)], "Reactions": decay("A")} | lists
    usual = {"substanceUnits": "item", "volumeUnits": "litre", "timeUnits": "second"} if level == 3 else {}
    model = tag("model", "".join(listed(kind, lists.get(kind)) for kind in order), id="m", **usual | (units or {}))
    space = "level3/version1/core" if level == 3 else "level2/version4"
    root = tag("sbml", model, xmlns=f"http://www.sbml.org/sbml/{space}", level=level, version=1 if level == 3 else 4)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{root}\n'


def micromolar(size=None, **lists):
    """Return a text in which A decays from 2 µM at the rate 1 per minute."""
    definitions = [unit("umol", "mole", scale=-6), unit("minute", "second", multiplier=60)]
    usual = {"Species": [species("A", initialConcentration=2)], "Reactions": decay("c * A")}
    units = {"substanceUnits": "umol", "timeUnits": "minute"}
    return document(3, units, UnitDefinitions=definitions, Compartments=[compartment(size=size)], **usual | lists)


@pytest.fixture
def load(tmp_path):
    def read(text, name="model.xml", **options):
        path = tmp_path / name
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        model = bz.load(path, **options)
        assert bz.Model(**tomllib.loads(model.to_toml()))._system == model._system
        return model

    return read


def counts(model, times=TIMES):
    solution = solve(model._system, times)
    assert not solution.failure
    found = dict(zip(model.species, solution.amounts.T, strict=True))
    levels = {name: count / model.volume for name, count in found.items()}
    return found | {name: ex.evaluate(law, levels) * model.volume for name, law in model._system.outputs.items()}


def notes(model):
    return " ".join(model._system.notes)


def close(value):
    return pytest.approx(value, rel=1e-7, abs=1e-9)


def test_units_of_substance_volume_and_time(load):
    model = load(micromolar(size=8e-15))
    assert model.volume == close(8)
    assert model._source["space"] == {"size": 2, "walls": "periodic"}
    assert (model._system.units.concentration, model._system.units.time) == ("uM", "min")
    assert counts(model, 60 * TIMES)["A"] == close(2e-6 * AVOGADRO * 8e-15 * np.exp(-TIMES))


def test_level_2_redefines_its_built_in_units(load):
    units = [unit("substance", "mole", -9), unit("volume", "metre", -6, exponent=3), unit("time", "second", 0, 3600)]
    steps = [reaction("decay", {"A": 1}, {}, "c * k * A", {"k": 0.5}, level=2)]
    lists = {"Compartments": [compartment(size=3)], "Species": [species("A", 1e-12)], "Reactions": steps}
    model = load(document(2, UnitDefinitions=units, **lists))
    assert model.volume == close(3)
    assert counts(model, 3600 * TIMES)["A"] == close(1e-21 * AVOGADRO * np.exp(-0.5 * TIMES))


@pytest.mark.parametrize(("as_amount", "rate"), [(True, 1), (False, 1 / 4)])
@pytest.mark.parametrize("start", [{"amount": 100}, {"initialConcentration": 25}])
def test_a_species_is_an_amount_or_a_concentration(load, as_amount, rate, start):
    declared = [species("A", **start, hasOnlySubstanceUnits=as_amount)]
    model = load(document(Compartments=[compartment(size=4)], Species=declared))
    assert counts(model)["A"] == close(100 * np.exp(-rate * TIMES))
    assert model._system.units.display.get("A", 1) == (4 if as_amount else 1)


def test_local_parameters_hide_global_ones_and_each_other(load):
    steps = [reaction(f"r{s}", {s: 1}, {}, f"k * {s}", local) for s, local in [("A", {"k": 2}), ("B", {"k": 3})]]
    steps.append(reaction("rC", {"C": 1}, {}, "k * C"))
    model = load(document(Species=[species(s, 100) for s in "ABC"], Parameters=[parameter("k", 1)], Reactions=steps))
    for name, rate in {"A": 2, "B": 3, "C": 1}.items():
        assert counts(model)[name] == close(100 * np.exp(-rate * TIMES))
    assert counts(model.with_parameters(rA_k=5))["A"] == close(100 * np.exp(-5 * TIMES))


def test_functions_bind_their_own_arguments(load):
    functions = [function("ratio", "A, k, A / k"), function("law", "k, A, ratio(k, A)")]
    model = load(document(FunctionDefinitions=functions, Parameters=[parameter("k", 4)], Reactions=decay("law(A, k)")))
    assert counts(model)["A"] == close(100 * np.exp(-TIMES / 4))


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("log(2, x * 4)", 3),
        ("log10(x * 50)", 2),
        ("ln(exp(x))", 2),
        ("root(3, x * 4)", 2),
        ("sinh(x)", np.sinh(2)),
        ("arccosh(x)", np.arccosh(2)),
        ("factorial(3) / x", 3),
        ("ceil(x / 3)", 1),
        ("piecewise(5, x < 1, 3, x < 3 && x > 1, 7)", 3),
        ("piecewise(5, xor(x > 1, x > 0), 0.5)", 0.5),
        ("piecewise(5, lt(1, x, 2), 4, !(x == 2) || x >= 2, 1)", 4),
        ("piecewise(0, time < 0, x)", 2),
        ("-x * -1 * x^-1", 1),
    ],
)
def test_mathml(load, formula, value):
    model = load(document(Parameters=[parameter("x", 2)], Reactions=[reaction("make", {}, {"A": 1}, formula)]))
    assert counts(model)["A"] == close(100 + value * TIMES)


def test_initial_assignments_override_values_and_follow_parameters(load):
    assignments = [tag("initialAssignment", math(f), symbol=s) for s, f in [("A", "30 * k"), ("k", "2 * h")]]
    declared = [parameter("k", 9), parameter("h", 1)]
    model = load(document(Parameters=declared, InitialAssignments=assignments, Reactions=decay("k * A")))
    assert counts(model)["A"] == close(60 * np.exp(-2 * TIMES))
    assert counts(model.with_parameters(h=2))["A"] == close(120 * np.exp(-4 * TIMES))


def test_assignment_rules_hold_throughout_and_a_species_is_an_output(load):
    rules = [rule("k", "Twice / 200"), rule("Twice", "2 * A")]
    declared = {"Species": [species("A", 100), species("Twice")], "Parameters": [parameter("k", constant=False)]}
    model = load(document(**declared, Rules=rules, Reactions=decay("k * A")))
    assert model.species == ("A",)
    assert counts(model)["Twice"] == close(200 / (1 + TIMES))


@pytest.mark.parametrize("flags", [{"boundaryCondition": True}, {"boundaryCondition": True, "constant": True}])
def test_reactions_do_not_change_boundary_species(load, flags):
    declared = [species("A", 0), species("Source", 7, **flags)]
    model = load(document(Species=declared, Reactions=[reaction("r", {"Source": 1}, {"A": 1}, "Source")]))
    assert counts(model)["A"] == close(7 * TIMES)
    assert counts(model)["Source"] == close(7)
    assert counts(model.with_parameters(Source_level=3))["A"] == close(3 * TIMES)


def test_a_rate_follows_its_modifier(load):
    steps = [*decay("A"), reaction("make", {}, {"B": 1}, "3 * A", modifiers=["A"])]
    model = load(document(Species=[species("A", 100), species("B", 0)], Reactions=steps))
    assert counts(model)["B"] == close(300 * (1 - np.exp(-TIMES)))


def test_a_net_law_becomes_two_reactions(load):
    steps = [reaction("r", {"A": 1}, {"B": 1}, "3 * A - B", reversible=True)]
    model = load(document(Species=[species("A", 100), species("B", 0)], Reactions=steps))
    assert 'equation = "A <-> B"' in model.to_toml()
    assert [ex.evaluate(r.law, {"A": 10, "B": 7}) for r in model._system.reactions] == close([30, 7])
    assert counts(model)["B"] == close(75 * (1 - np.exp(-4 * TIMES)))


def test_stoichiometry_above_one(load):
    steps = [reaction("r", {"A": 2}, {"B": 3}, "0.01 * A^2")]
    found = counts(load(document(Species=[species("A", 100), species("B", 0)], Reactions=steps)))
    assert found["A"] == close(100 / (1 + 2 * TIMES))
    assert found["B"] == close(1.5 * (100 - found["A"]))


def test_a_conversion_factor_scales_the_change(load):
    model = load(document(units={"conversionFactor": "f"}, Parameters=[parameter("f", 3)]))
    assert counts(model)["A"] == close(100 * np.exp(-3 * TIMES))


def test_compartments_share_a_space_and_keep_amounts_and_rates(load):
    places = [compartment("c", 4e-15), compartment("nucleus", 1e-15)]
    declared = [species("A", 100), species("B", 0, compartment="nucleus")]
    steps = [reaction("r", {"A": 1}, {"B": 1}, "1e-15 * (A - B)", reversible=True)]
    model = load(document(Compartments=places, Species=declared, Reactions=steps))
    assert model.volume == close(4)
    assert counts(model)["B"] == close(20 * (1 - np.exp(-1.25 * TIMES)))
    assert "c, nucleus share one space" in notes(model)


def test_an_implied_pool_becomes_a_species(load):
    steps = [reaction("on", {}, {"A": 1}, "50 * (total - A) / (K + total - A)"), *decay("A")]
    lists = {"Species": [species("A", 10)], "Parameters": [parameter("total", 100), parameter("K", 5)]}
    model = load(document(**lists, Reactions=steps))
    assert model._source["reactions"][0]["equation"] == "A_inactive -> A"
    assert model._source["reactions"][0]["rate"] == "50 * A_inactive / (K + A_inactive)"
    assert counts(model)["A"] + counts(model)["A_inactive"] == close(100)
    assert "total - A" in notes(model)


def test_a_difference_that_can_pass_zero_is_no_pool(load):
    steps = [reaction("on", {}, {"A": 1}, "100 - A", reversible=True), reaction("leak", {}, {"A": 1}, "50")]
    model = load(document(Species=[species("A", 0)], Reactions=steps))
    assert model.species == ("A",)
    assert counts(model)["A"] == close(150 * (1 - np.exp(-TIMES)))


def test_forcing_with_no_amplitude_is_left_out_with_a_note(load):
    steps = decay("(1 + amplitude * sin(time)) * A")
    model = load(document(Parameters=[parameter("amplitude", 0)], Reactions=steps))
    assert counts(model)["A"] == close(100 * np.exp(-TIMES))
    assert "amplitude is 0" in notes(model)
    forced = load(document(Parameters=[parameter("amplitude", 1)], Reactions=steps))
    assert counts(forced)["A"] == close(100 * np.exp(np.cos(TIMES) - 1 - TIMES))


def test_what_changes_no_result_is_named_in_the_notes(load):
    lists = {"Constraints": [tag("constraint", math("A > 0"), metaid="positive")]}
    declared = [species("A", 100), species("Fixed", 1, boundaryCondition=True)]
    steps = [*decay("A"), reaction("idle", {"Fixed": 1}, {}, "1")]
    model = load(document(**lists, Species=declared, Reactions=steps))
    assert all(name in notes(model) for name in ("positive", "idle"))


@pytest.mark.parametrize("volume", [5, "5 fL", "5 µm³"])
def test_volume_keeps_concentrations(load, volume):
    model = load(micromolar(size=1e-12), volume=volume)
    assert counts(model)["A"][0] == close(2e-6 * AVOGADRO * 5e-15)


def test_molecules_sets_the_peak_within_the_run(load):
    steps = [reaction("r", {"A": 1}, {"B": 3}, "c * A")]
    text = micromolar(size=1, Species=[species("A", 2), species("B", 0)], Reactions=steps)
    model = load(text, molecules="2e3", time="2 min")
    assert model._system.settings.time == 120
    assert counts(model, 60 * TIMES)["B"][-1] == pytest.approx(2000, rel=2e-3)  # the side has four digits


@pytest.mark.parametrize(("size", "found"), [(1, "a nominal volume of 1 L"), (None, "no volume")])
def test_without_a_real_volume_the_message_says_what_to_pass(load, size, found):
    with pytest.raises(bz.ModelError, match=f"{found}; pass --molecules .* or --volume"):
        load(micromolar(size))


def test_a_species_too_rare_for_the_volume_is_named(load):
    text = micromolar(size=1, Species=[species("A", 2), species("Enzyme", 1e-3), species("Absent", 0)])
    assert "half a molecule of Enzyme at" in notes(load(text, molecules=500))
    assert "half a molecule" not in notes(load(text, molecules=5000))


def test_a_bare_time_is_in_seconds_whatever_the_files_unit(load):
    assert load(micromolar(1e-15), time=30)._system.settings.time == 30


def test_diffusion(load):
    text = document(Species=[species("A", 100), species("B", 0)])
    for diffusion, expected in [(2, [2, 2]), ({"B": "1e-8 cm^2/s", "*": 3}, [3, 1]), ({"A": 0}, [0, 5])]:
        assert [s.diffusion for s in load(text, diffusion=diffusion)._system.species] == close(expected)
    assert "Diffusion is taken as 5 um^2/s" in notes(load(text))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"volume": 1, "molecules": 10}, "give one of them"),
        ({"volume": "1 s"}, "--volume: .*must be a volume"),
        ({"molecules": 1e15}, "--molecules: .*beyond the limit"),
        ({"molecules": 0}, "--molecules: .*greater than zero"),
        ({"diffusion": {"a": 1}}, "did you mean 'A'"),
        ({"diffusion": -1}, "--diffusion: .*negative"),
        ({"time": "1,5 h"}, "--time: .*comma"),
    ],
)
def test_bad_options(load, options, message):
    with pytest.raises(bz.ModelError, match=message):
        load(document(), **options)


VARIABLE = [parameter("k", 1, constant=False)]
REFUSALS = {
    "algebraic rule 'tie'": {"Parameters": VARIABLE, "Rules": [tag("algebraicRule", math("k - A"), metaid="tie")]},
    "reaction 'decay': the function delay": {"Reactions": decay("delay(A, 1)")},
    "reaction 'quick': fast": {"Reactions": [reaction("quick", {"A": 1}, {}, "A", fast=True)]},
    "reaction 'decay': it has no kinetic law": {"Reactions": decay(None)},
    "compartment 'c': a size that changes": {
        "Compartments": [compartment(constant=False)],
        "Rules": [rule("c", "2 + A")],
        "Species": [species("A", 1, hasOnlySubstanceUnits=True)],
    },
    "compartment 'c': its size is 0": {"Compartments": [compartment(size=0)]},
    "parameter 'k': it has no value": {"Parameters": [parameter("k")], "Reactions": decay("k * A")},
    "species 'A': it starts at -1": {"Species": [species("A", -1)]},
    "unknown name 'a'; did you mean 'A'": {"Reactions": decay("a")},
    "defined in a circle": {"Parameters": VARIABLE, "Rules": [rule("k", "k + 1")]},
    "the function 'f' calls itself": {"FunctionDefinitions": [function("f", "x, f(x)")], "Reactions": decay("f(A)")},
    "decay., rate: .*not finite": {"Reactions": decay("A * 9^(9^(9^9))")},
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals_name_the_element(load, message):
    with pytest.raises(bz.ModelError, match=message):
        load(document(**REFUSALS[message]))


def test_all_refusals_come_at_once(load):
    steps = [*decay("delay(A, 1)"), reaction("quick", {"A": 1}, {}, "A", fast=True)]
    rules = [tag("algebraicRule", math("k - A"), metaid="tie")]
    with pytest.raises(bz.ModelError) as caught:
        load(document(Parameters=VARIABLE, Rules=rules, Reactions=steps))
    assert sorted(line.split("'")[1] for line in str(caught.value).splitlines()) == ["decay", "quick", "tie"]


def with_package(name, required):
    space = f"http://www.sbml.org/sbml/level3/version1/{name}/version1"
    return f'<sbml xmlns:{name}="{space}" {name}:required="{required}" '


def test_a_required_package_is_refused(load):
    with pytest.raises(bz.ModelError, match="package 'qual'"):
        load(document().replace("<sbml ", with_package("qual", "true")))


def test_a_misplaced_diagram_changes_nothing(load):
    text = document(2, Reactions=[reaction("decay", {"A": 1}, {}, "A", level=2)])
    assert load(text.replace("<sbml ", with_package("layout", "false")), molecules=10) == load(text, molecules=10)


def test_no_other_file_is_read(load, tmp_path):
    other = tmp_path / "other.xml"
    other.write_text(document())
    link = tag("comp:externalModelDefinition", **{"comp:id": "outer", "comp:source": other.name})
    text = document().replace("</sbml>", tag("comp:listOfExternalModelDefinitions", link) + "</sbml>")
    with pytest.raises(bz.ModelError, match="'outer': it would read another file"):
        load(text.replace("<sbml ", with_package("comp", "true")))
    with pytest.raises(bz.ModelError, match="DOCTYPE"):
        load(document().replace("<sbml ", f'<!DOCTYPE sbml [<!ENTITY x SYSTEM "{other.name}">]><sbml '))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_expanding_entities_are_refused(load, encoding):
    entities = "".join(f'<!ENTITY e{n} "{f"&e{n - 1};" * 10}">' for n in range(1, 12))
    with pytest.raises(bz.ModelError, match="DOCTYPE"):
        load(f'<!DOCTYPE sbml [<!ENTITY e0 "x">{entities}]><sbml>&e11;</sbml>'.encode(encoding))


LIMITS = {
    "nesting": lambda: document(Reactions=decay("<apply><abs/>" * 50_000 + "<ci>A</ci>" + "</apply>" * 50_000)),
    "sum": lambda: document(Reactions=decay("<apply><plus/>" + "<ci>A</ci>" * 200_000 + "</apply>")),
    "species": lambda: document(Species=[species(f"A{n}", 1) for n in range(5001)]),
    "stoichiometry": lambda: document(Reactions=[reaction("r", {"A": 10**12}, {}, "A")]),
    "doubling functions": lambda: document(
        FunctionDefinitions=[
            function(f"f{n}", f"x, f{n - 1}(x) * f{n - 1}(x + 1)" if n else "x, x") for n in range(60)
        ],
        Reactions=decay("f59(A)"),
    ),
    "doubling rules": lambda: document(
        Parameters=[parameter(f"p{n}", constant=False) for n in range(60)],
        Rules=[rule(f"p{n}", f"p{n - 1} / (1 + p{n - 1})" if n else "A") for n in range(60)],
        Reactions=decay("p59"),
    ),
}


@pytest.mark.parametrize("name", LIMITS)
def test_limits(load, name):
    with pytest.raises(bz.ModelError, match="beyond the limit"):
        load(LIMITS[name]())


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
    "UTF-16 that declares UTF-8": lambda text: text.encode("utf-16"),
    "declared code page": lambda text: text.replace("UTF-8", "ISO-8859-1").encode("latin-1"),
    "undeclared code page": lambda text: text.encode("cp1252"),
    "Windows line ends": lambda text: text.replace("\n", "\r\n"),
    "blank first line": lambda text: "\n" + text,
    "no declaration": lambda text: text.partition("\n")[2],
    "non-breaking spaces": lambda text: text.replace("<ci> A </ci>", "<ci>\xa0A\xa0</ci>"),
}


@pytest.mark.parametrize("name", ["MODEL.XML", "model.sbml", "model.xml.txt", "model"])
@pytest.mark.parametrize("form", SAVED)
def test_files_as_people_save_them(load, form, name):
    text = document(units={"name": "Décroissance en µM"})
    model = load(SAVED[form](text), name)
    assert model == load(text)
    assert model._system.title == "Décroissance en µM"


@pytest.mark.parametrize(
    ("text", "message"), [("", "is empty"), ("<html></html>", "not SBML"), (document()[:300], "not valid XML")]
)
def test_other_files(load, text, message):
    with pytest.raises(bz.ModelError, match=message):
        load(text)


def test_without_libsbml_the_message_has_the_install_command(load, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    with pytest.raises(bz.ModelError, match=r"python-libsbml.*pip install .*\[sbml\]"):
        load(document())


FUZZ = settings(
    max_examples=150, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
NUMBERS = ["0", "1", "2", "-1", "0.5", "1e-320", "1e308", "INF", "NaN"]
OPERATORS = ["plus", "minus", "times", "divide", "power", "root", "log", "exp", "floor", "factorial", "arcsin"]
OPERATORS += ["lt", "eq", "and", "xor", "not", "max", "rem"]
FORMULAS = st.recursive(
    st.sampled_from([f"<cn>{n}</cn>" for n in NUMBERS] + [f"<ci>{n}</ci>" for n in ("A", "B", "k", "c", "r")]),
    lambda inner: (
        st.builds(
            lambda operator, operands: f"<apply><{operator}/>{''.join(operands)}</apply>",
            st.sampled_from(OPERATORS[:4]) | st.sampled_from(OPERATORS),
            st.lists(inner, min_size=2, max_size=2) | st.lists(inner, max_size=3),
        )
        | st.lists(inner, max_size=3).map(lambda parts: tag("piecewise", tag("piece", "".join(parts))))
    ),
    max_leaves=8,
)


def rich_document(law="k * (3 - B) * A", formula="1 + A", target="k"):
    declared = [species("A", 2), species("B", initialConcentration=1)]
    steps = [reaction("r", {"A": 1}, {"B": 1}, law, {"own": 2}, reversible=True)]
    return micromolar(1e-15, Species=declared, Parameters=VARIABLE, Rules=[rule(target, formula)], Reactions=steps)


@FUZZ
@given(law=FORMULAS, formula=FORMULAS, target=st.sampled_from("kkkBc"))
def test_any_formula_gives_a_model_or_our_error(load, law, formula, target):
    with suppress(bz.ModelError):
        assert load(rich_document(law, formula, target)).species


@FUZZ
@given(data=st.data())
def test_any_damage_gives_a_model_or_our_error(load, data):
    pieces = rich_document().split('"')
    for _ in range(data.draw(st.integers(1, 3))):
        value = st.sampled_from([*NUMBERS, "", "true", "A", "c", "k", "r", "time", "item"]) | st.text(max_size=3)
        pieces[data.draw(st.sampled_from(range(1, len(pieces), 2)))] = data.draw(value)
    with suppress(bz.ModelError):
        assert load('"'.join(pieces), **data.draw(st.sampled_from([{}, {"volume": 2}, {"molecules": 50}]))).species


def test_a_size_that_overflows_is_our_error(load):
    with pytest.raises(bz.ModelError, match="too large or too small"):
        load(rich_document().replace('size="1e-15"', 'size="1e308"'), volume=2)
