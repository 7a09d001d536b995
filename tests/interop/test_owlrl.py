"""The reasoner against owlrl, an independent one, on seeded random ontologies and resources.

owlrl is told what the manual lists as different here: that every individual is an owl:Thing, and that
`minCardinality 1` means "has a value". Resources hold no schema triples, and a restriction has one value.
"""

import os
import random
import re
import subprocess
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import owlrl
import rdflib
from harness import BINARY

CASES = int(os.environ.get("OWLRL_CASES", 2_000))
X = rdflib.Namespace("urn:x:")
PREFIXES = """@prefix : <urn:x:> . @prefix apix: <http://fedora.info/definitions/v4/api-extension#> .
@prefix owl: <http://www.w3.org/2002/07/owl#> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
@prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
"""
CLASSES = [f":C{n}" for n in range(5)]
LINKS = [f":p{n}" for n in range(3)]
FIELDS = [":d0", ":d1"]
INDIVIDUALS = [":r", ":a", ":b", ":c"]
# Each value, in the spellings that the gateway is given. owlrl, which compares forms, gets the first.
VALUES = [["1", "01", '"1"^^xsd:int', "1.0"], ["2", '"+2"^^xsd:byte'], ['"one"', '"one"^^xsd:string']]
ONE = '"1"^^xsd:nonNegativeInteger'
MIN_ONE = f"owl:minCardinality {ONE}"
RULES = """
    eq-sym eq-trans eq-rep-s eq-rep-p eq-rep-o prp-dom prp-rng prp-fp prp-ifp prp-symp prp-trp prp-spo1 prp-spo2
    prp-eqp1 prp-eqp2 prp-inv1 prp-inv2 prp-key cls-thing cls-int1 cls-int2 cls-uni cls-svf1 cls-svf2 cls-avf cls-hv1
    cls-hv2 cls-maxc2 cls-maxqc3 cls-maxqc4 cls-oo cax-sco cax-eqc1 cax-eqc2 scm-hv scm-svf1 scm-svf2 scm-avf1 scm-avf2
"""


class Case:
    """A literal is written `{n}`, for its place in VALUES."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.classes, self.axioms, self.data = list(CLASSES), [], []
        for _ in range(self.random.randint(2, 6)):
            self.define_class()
        self.axioms += [self.axiom() for _ in range(self.random.randint(2, 7))]
        self.axioms += [self.fact() for _ in range(self.pick([0, 0, 0, 2]))]
        self.data += [self.fact() for _ in range(self.random.randint(3, 10))]

    def some(self, things, most=2):
        return f"( {' '.join(self.random.sample(things, self.random.randint(1, most)))} )"

    def property_and_value(self):
        if self.random.random() < 0.3:
            return self.pick(FIELDS), f"{{{self.random.randrange(len(VALUES))}}}"
        return self.pick(LINKS), self.pick(INDIVIDUALS)

    def define_class(self):
        link, filler = self.pick(LINKS), self.pick([*self.classes, "owl:Thing"])
        prop, value = self.property_and_value()
        quantifier = self.pick(["owl:someValuesFrom", "owl:allValuesFrom"])
        # A pair that differs in one place, which is what the schema rules compare.
        narrow, wide = self.random.sample(CLASSES, 2)
        lower, upper = self.random.sample(LINKS, 2)
        definitions, axiom = self.pick(
            [
                ([f"owl:intersectionOf {self.some([*self.classes, 'owl:Thing'], 3)}"], None),
                ([f"owl:unionOf {self.some(self.classes, 3)}"], None),
                ([f"owl:oneOf {self.some(INDIVIDUALS)}"], None),
                ([f"owl:onProperty {link} ; owl:someValuesFrom {filler}"], None),
                ([f"owl:onProperty {link} ; owl:allValuesFrom {filler}"], None),
                ([f"owl:onProperty {prop} ; owl:hasValue {value}"], None),
                ([f"owl:onProperty {prop} ; {MIN_ONE}"], None),
                ([f"owl:onProperty {prop} ; owl:maxCardinality {ONE}"], None),
                ([f"owl:onProperty {link} ; owl:maxQualifiedCardinality {ONE} ; owl:onClass {filler}"], None),
                (
                    [f"owl:onProperty {link} ; {quantifier} {each}" for each in (narrow, wide)],
                    f"{narrow} rdfs:subClassOf {wide} .",
                ),
                (
                    [
                        f"owl:onProperty {each} ; {constraint}"
                        for constraint in [self.pick([f"{quantifier} {narrow}", "owl:hasValue :a"])]
                        for each in (lower, upper)
                    ],
                    f"{lower} rdfs:subPropertyOf {upper} .",
                ),
            ]
        )
        for definition in definitions:
            self.classes.append(f":E{len(self.classes)}")
            self.axioms.append(f"{self.classes[-1]} {definition} .")
        self.axioms += [axiom] if axiom else []
        if "maxQualified" in definitions[0]:
            # Chance alone would seldom bring together the five facts that this needs.
            facts = [f":a a {self.classes[-1]} .", f":a {link} :r .", f":a {link} :b .", f":r a {filler} ."]
            self.data += [fact for fact in [*facts, f":b a {filler} ."] if self.random.random() < 0.85]

    def axiom(self):
        one, other = self.random.sample(self.classes, 2)
        link, second = self.random.sample(LINKS, 2)
        kind = self.pick(["Functional", "InverseFunctional", "Symmetric", "Transitive"])
        return self.pick(
            [
                f"{one} rdfs:subClassOf {other} .",
                f"{one} rdfs:subClassOf {other} .",
                f"{one} owl:equivalentClass {other} .",
                f"{one} owl:disjointWith {other} .",
                f"{one} owl:hasKey {self.some(LINKS + FIELDS)} .",
                f"{self.pick(LINKS + FIELDS)} rdfs:domain {one} .",
                f"{link} rdfs:range {one} .",
                f"{link} rdfs:subPropertyOf {second} .",
                f"{link} {self.pick(['owl:equivalentProperty', 'owl:sameAs'])} {second} .",
                f"{link} owl:inverseOf {second} .",
                f"{link} owl:propertyChainAxiom ( {' '.join(self.random.choices(LINKS, k=self.pick([2, 2, 3])))} ) .",
                f"{link} a owl:{kind}Property .",
                f"{link} a owl:{kind}Property .",
                f"{self.pick(FIELDS)} a owl:{self.pick(['Functional', 'InverseFunctional'])}Property .",
                ":d0 rdfs:subPropertyOf :d1 .",
            ]
        )

    def fact(self):
        subject, chance = self.pick([":r", *INDIVIDUALS]), self.random.random()
        if chance < 0.35:
            return f"{subject} a {self.pick(self.classes)} ."
        if chance < 0.42:
            return f"{subject} owl:sameAs {self.pick(INDIVIDUALS)} ."
        return f"{subject} {' '.join(self.property_and_value())} ."

    def spelled(self, statements):
        return PREFIXES + "\n".join(line.format(*map(self.pick, VALUES)) for line in statements)

    def by_owlrl(self):
        told = [f"{each} a owl:Thing ." for each in INDIVIDUALS] + [f"{each} a owl:Class ." for each in self.classes]
        text = "\n".join(self.axioms + self.data + told).format(*(forms[0] for forms in VALUES))
        # owlrl 7.6 never compares a key's last property. Naming it twice means the same, and makes it count.
        text = re.sub(r"(owl:hasKey \([^)]*?)( \S+) \)", r"\1\2\2 )", text)
        graph = rdflib.Graph().parse(data=PREFIXES + text.replace(MIN_ONE, "owl:someValuesFrom owl:Thing"))
        owlrl.DeductiveClosure(owlrl.OWLRL_Semantics).expand(graph)
        return {each[1:] for each in self.classes if (X.r, rdflib.RDF.type, X[each[1:]]) in graph}

    def by_gateway(self, folder):
        """The classes as one theory finds them, as a theory pruned for each class does, and the rules cited."""
        (folder / "registry").mkdir()
        (folder / "registry/axioms.ttl").write_text(self.spelled(["<urn:o> a owl:Ontology .", *self.axioms]))
        (folder / "resource.ttl").write_text(self.spelled(self.data))
        extensions = {
            each[1:]: f"a apix:Extension ; owl:imports <urn:o> ; apix:bindsTo {each} ." for each in self.classes
        }
        together = "".join(f"<#{name}> {definition}" for name, definition in extensions.items())
        (folder / "registry/together.ttl").write_text(PREFIXES + together)
        for name, definition in extensions.items():
            (folder / f"registry/{name}.ttl").write_text(f"{PREFIXES} <> {definition} <#own> a owl:Class .")

        command = [BINARY, "bind", "--why", "--registry", "registry", "--resource", X.r, "resource.ttl"]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout
        names = {line for line in output.splitlines() if " " not in line}
        together = {name.removeprefix("together#") for name in names if "#" in name}
        return together, names & set(extensions), {rule for rule in RULES.split() if f"({rule}" in output}


def compare(seed):
    case = Case(seed)
    expected = case.by_owlrl()
    with tempfile.TemporaryDirectory() as folder:
        together, apart, cited = case.by_gateway(Path(folder))
    report = "\n".join([f"seed {seed}: owlrl {expected}, apix {together} and {apart}", *case.axioms, "--", *case.data])
    return None if together == apart == expected else report, cited, len(expected) / len(case.classes)


def test_both_reasoners_find_the_same_classes():
    with ProcessPoolExecutor() as pool:
        reports, cited, shares = zip(*pool.map(compare, range(CASES), chunksize=20), strict=True)
    disagreements = sorted(filter(None, reports), key=len)
    assert not disagreements, f"{len(disagreements)} cases differ; the shortest:\n{disagreements[0]}"
    # Agreement means little unless every rule had a part in it, and both verdicts are common.
    uses = Counter(rule for rules in cited for rule in rules)
    assert [rule for rule in RULES.split() if uses[rule] < 3] == []
    assert 0.2 < sum(shares) / CASES < 0.8
