"""Formulas as trees of plain data, which libSBML parses and NumPy evaluates. No text is run."""

import math
import re
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ana_cli.petab import library
from ana_cli.petab.tables import Row

# A float, a name, the int that numbers a slot, or an operation's name followed by its operands.
Tree = float | str | int | tuple[Any, ...]
LONGEST, DEEPEST = 100_000, 200  # characters and levels

_UNARY = "abs exp sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh floor"
_OTHER_UNARY = {"ceiling": np.ceil, "ceil": np.ceil, "ln": np.log, "log2": np.log2}
_OTHER_UNARY |= {"sign": np.sign, "not": np.logical_not}
_BINARY = {"divide": np.divide, "power": np.power, "eq": np.equal, "neq": np.not_equal}
_BINARY |= {"lt": np.less, "leq": np.less_equal, "gt": np.greater, "geq": np.greater_equal}
_CHAINED = {"plus": np.add, "times": np.multiply, "min": np.minimum, "max": np.maximum}
_CHAINED |= {"and": np.logical_and, "or": np.logical_or}


def _chained(function: Callable[..., Any], *operands: Any) -> Any:
    return reduce(function, operands)


def _piecewise(*operands: Any) -> Any:
    if len(operands) < 2:
        return operands[0] if operands else math.nan
    return np.where(operands[1] != 0, operands[0], _piecewise(*operands[2:]))


# By name, the function and the numbers of operands that it takes; none for any number.
OPERATIONS: dict[str, tuple[Callable[..., Any], tuple[int, ...]]] = {
    **{name: (getattr(np, name), (1,)) for name in _UNARY.split()},
    **{name: (function, (1,)) for name, function in _OTHER_UNARY.items()},
    **{name: (function, (2,)) for name, function in _BINARY.items()},
    **{name: (partial(_chained, function), ()) for name, function in _CHAINED.items()},
    "minus": (lambda a, b=None: -a if b is None else a - b, (1, 2)),
    "log": (lambda base, x: np.log(x) / np.log(base), (2,)),
    "root": (lambda degree, x: np.power(x, np.divide(1, degree)), (2,)),
    "piecewise": (_piecewise, ()),
}


def parse(row: Row, column: str, model: Any) -> Tree:
    sbml, text = library("libsbml", row.place), row[column].replace("**", "^")
    if not text or len(text) > LONGEST or not text.isascii() or "\0" in text:
        raise row.fault(f"{column} must be a formula in ASCII, of up to {LONGEST:,} characters.")
    settings = sbml.L3ParserSettings()
    settings.setModel(model)  # so that its names come before constants such as pi
    settings.setParseLog(sbml.L3P_PARSE_LOG_AS_LN)
    settings.setParseUnits(False)
    # PEtab writes log(x, base), and libSBML would read log(base, x).
    if (
        top := sbml.parseL3FormulaWithSettings(re.sub(r"\blog\s*\(", "logOf(", text), settings)
    ) is None:
        raise row.fault(f"{column} is no formula. {sbml.getLastParseL3Error()[-300:]}")
    names = {sbml.AST_PLUS: "plus", sbml.AST_MINUS: "minus", sbml.AST_TIMES: "times"}
    names |= {sbml.AST_DIVIDE: "divide", sbml.AST_POWER: "power", sbml.AST_FUNCTION_POWER: "power"}
    names |= {sbml.AST_FUNCTION_ROOT: "root", sbml.AST_FUNCTION_LOG: "log"}

    def tree(node: Any, depth: int) -> Tree:
        if depth > DEEPEST:
            raise row.fault(f"{column} is nested over {DEEPEST} levels deep.")
        if node.isName():
            return str(node.getName())
        if node.isNumber() or node.isConstant():
            return float(node.getValue())
        name = names.get(node.getType()) or node.getName()
        operands = [tree(node.getChild(j), depth + 1) for j in range(node.getNumChildren())]
        name = re.sub(r"^a(?=sin|cos|tan)", "arc", name)
        if name == "logOf":
            name, operands = "ln" if len(operands) == 1 else "log", operands[::-1]
        if name not in OPERATIONS or len(operands) not in (
            OPERATIONS[name][1] or [len(operands) or 1]
        ):
            raise row.fault(
                f"{column} uses {name} of {len(operands)} value(s), which ANA does not support."
            )
        return (name, *operands)

    return tree(top, 0)


def replaced(tree: Tree, leaf_for: Callable[[str], Tree]) -> Tree:
    """With something else in the place of each name."""
    if isinstance(tree, tuple):
        return (tree[0], *(replaced(one, leaf_for) for one in tree[1:]))
    return leaf_for(tree) if isinstance(tree, str) else tree


def evaluate(tree: Tree, slots: np.ndarray) -> Any:
    if isinstance(tree, tuple):
        found = OPERATIONS[tree[0]][0](*[evaluate(one, slots) for one in tree[1:]])
        return np.asarray(found, float)  # truths add up as numbers
    return slots[tree] if isinstance(tree, int) else tree
