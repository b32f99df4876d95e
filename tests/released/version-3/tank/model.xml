<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4"><model id="tank">
<listOfCompartments><compartment id="cell" size="2"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" initialConcentration="7"/></listOfSpecies>
<listOfParameters><parameter id="k" value="9"/><parameter id="feed" value="0"/>
<parameter id="half" value="1"/></listOfParameters>
<listOfInitialAssignments><initialAssignment symbol="A">
<math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><cn>2</cn><ci>half</ci></apply></math>
</initialAssignment></listOfInitialAssignments>
<listOfRules><rateRule variable="A">
<math xmlns="http://www.w3.org/1998/Math/MathML"><apply><minus/><ci>feed</ci><apply><times/><ci>k</ci><ci>A</ci></apply></apply></math>
</rateRule></listOfRules></model></sbml>