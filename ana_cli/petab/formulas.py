"""Formulas as trees of plain data, which libSBML parses and torch evaluates. No text is run."""

import math
import re
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from ana_cli.petab import library
from ana_cli.petab.tables import Row

# A float, a name, the int that numbers a slot, or an operation's name followed by its operands.
Tree = float | str | int | tuple[Any, ...]
LONGEST, DEEPEST = 100_000, 200  # characters and levels

_UNARY = (
    "abs exp sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh floor ceil"
)
_CHAINED = {"plus": "add", "times": "mul", "min": "minimum", "max": "maximum"}
_CHAINED |= {"and": "logical_and", "or": "logical_or"}
_BINARY = {"divide": "div", "power": "pow", "lt": "lt", "leq": "le", "gt": "gt", "geq": "ge"}
_BINARY |= {"eq": "eq", "neq": "ne"}


def _chained(name: str) -> Callable[..., Tensor]:
    return lambda *operands: reduce(getattr(torch, name), operands)


def _piecewise(*operands: Tensor) -> Tensor:
    if len(operands) < 2:
        return operands[0] if operands else torch.tensor(math.nan)
    return torch.where(operands[1] != 0, operands[0], _piecewise(*operands[2:]))


# By name, the function and the numbers of operands that it takes; none for any number.
OPERATIONS: dict[str, tuple[Callable[..., Tensor], tuple[int, ...]]] = {
    **{name: (getattr(torch, name), (1,)) for name in _UNARY.split()},
    **{name: (getattr(torch, own), (2,)) for name, own in _BINARY.items()},
    **{name: (_chained(own), ()) for name, own in _CHAINED.items()},
    "minus": (lambda a, b=None: -a if b is None else a - b, (1, 2)),
    "ceiling": (torch.ceil, (1,)),
    "ln": (torch.log, (1,)),
    "log2": (torch.log2, (1,)),
    "sign": (torch.sign, (1,)),
    "not": (torch.logical_not, (1,)),
    "log": (lambda base, x: x.log() / base.log(), (2,)),
    "root": (lambda degree, x: x ** (1 / degree), (2,)),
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


def evaluate(tree: Tree, slots: Sequence[Tensor]) -> Tensor:
    if isinstance(tree, tuple):
        return OPERATIONS[tree[0]][0](*(evaluate(one, slots) for one in tree[1:])).double()
    return slots[tree] if isinstance(tree, int) else torch.tensor(tree, dtype=torch.float64)
