"""An SBML model, made ready to be started at any values without being compiled again."""

from dataclasses import dataclass
from typing import Any

from ana_cli.errors import InputError
from ana_cli.petab import library
from ana_cli.petab.tables import Tables


@dataclass(frozen=True)
class Quantity:
    selector: str  # libroadrunner's name for it, as formulas mean it
    # The selector to set at the start, and the number or the selector to take. None under a rule.
    first: tuple[str, float | str] | None
    is_state: bool  # it goes on from a pre-equilibration


class Sbml:
    """Each initial assignment becomes a rule for a new parameter, from which it can be read."""

    def __init__(self, tables: Tables) -> None:
        sbml, self._file = library("libsbml", tables.sbml_file), tables.sbml_file
        self._document = document = sbml.readSBMLFromString(tables.sbml)
        for index in range(document.getNumErrors()):
            if (error := document.getError(index)).getSeverity() >= sbml.LIBSBML_SEV_ERROR:
                words = " ".join(error.getMessage().split())[:300]
                raise InputError(f"{self._file}, line {error.getLine()}: invalid SBML. {words}")
        self.model = model = document.getModel()
        if model is None:
            raise InputError(f"{self._file} holds no model.")
        if any(rule.isAlgebraic() for rule in model.getListOfRules()):
            raise InputError(f"{self._file} has an algebraic rule, which ANA does not support.")
        changed = {rule.getVariable() for rule in model.getListOfRules()}
        changed |= {
            one.getVariable()
            for event in model.getListOfEvents()
            for one in event.getListOfEventAssignments()
        }
        # Sizes come before species, whose concentrations depend on them.
        own = [*model.getListOfParameters(), *model.getListOfCompartments()]
        self.quantities = {
            one.getId(): self._quantity(
                one, one.getId(), (one.getId(), value), one.getId() in changed
            )
            for one in own
            for value in [one.getSize() if hasattr(one, "getSize") else one.getValue()]
        }
        for one in model.getListOfSpecies():
            amount, concentration = one.getId(), f"[{one.getId()}]"
            first = (concentration, one.getInitialConcentration())
            first = (amount, one.getInitialAmount()) if one.isSetInitialAmount() else first
            selector = amount if one.getHasOnlySubstanceUnits() else concentration
            self.quantities[amount] = self._quantity(one, selector, first, True)
        self.text: str = sbml.writeSBMLToString(document)

    def _quantity(
        self, element: Any, selector: str, first: tuple[str, float | str], is_state: bool
    ) -> Quantity:
        model, name = self.model, element.getId()
        if model.getAssignmentRuleByVariable(name) is not None:
            return Quantity(selector, None, False)
        if (assignment := model.removeInitialAssignment(name)) is not None:
            helper = model.createParameter()
            rule = model.createAssignmentRule()
            fresh = f"first_{name}"
            while model.getElementBySId(fresh) is not None:
                fresh += "_"
            helper.setId(fresh)
            helper.setConstant(False)
            rule.setVariable(fresh)
            rule.setMath(assignment.getMath())
            first = selector, fresh
        if isinstance(first[1], str) or first[1] != first[1]:  # the compiler needs some value
            setters = ("setValue", "setSize", "setInitialAmount")
            next(getattr(element, one) for one in setters if hasattr(element, one))(1.0)
        return Quantity(selector, first, is_state)
