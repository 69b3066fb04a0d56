"""Interprets the little MATLAB that MATPOWER files use: tables, and arithmetic on columns.

Nothing is executed. Each statement is matched against a few forms, and any other is refused.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from vpp_reserve.arrays import Floats
from vpp_reserve.errors import Fault, InputError
from vpp_reserve.inputs.grids.net import check_rows, one_line

_MAX_STATEMENTS = 1000
_MAX_FORMULA = 300

_BUS = "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN"
_BRANCH = "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS"
_GEN = "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN"
COLUMNS = {"bus": _BUS.split(), "branch": _BRANCH.split(), "gen": _GEN.split()}
_DATA = ("baseMVA", *COLUMNS, "dcline")
_COSTS = ("gencost", "areas")
# What MATPOWER's index functions return, in order.
_INDICES = {
    "idx_bus": [1, 2, 3, 4, *range(1, 18)],
    "idx_brch": [*range(1, 12), *range(14, 20), 12, 13, 20, 21],
    "idx_gen": [*range(1, 11), *range(22, 26), *range(11, 22)],
    "idx_cost": [1, 2, *range(1, 6)],
}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "acos": np.arccos,
}
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_TOKEN = re.compile(
    r"""(?P<comment>[%#].*)|(?P<more>\.\.\..*)"""
    r"""|(?P<text>(?<![\w)\]}.'])'(?:[^']|'')*+'|"[^"]*+")|[()\[\]{};,]"""
    r"""|[^%#'"()\[\]{};,.]++(?:\.(?!\.)[^%#'"()\[\]{};,.]*+)*+|."""
)
_NUMBER = re.compile(r"[+-]?(\d++\.?\d*+|\.\d++)([eE][+-]?\d++)?|[+-]?(Inf|inf|NaN|nan)", re.ASCII)
_ASSIGNMENT = re.compile(r"([A-Za-z][\w.]*+)\s*+(\([^=]*\))?\s*+=(?!=)\s*+(.+)", re.DOTALL)


def read_matlab(text: str, place: str) -> tuple[dict[str, Floats], list[str]]:
    """Return the file's tables after its arithmetic, and the names of its other fields."""
    script, faults = _Script(), []
    for count, (line, statement) in enumerate(_statements(text)):
        if count == _MAX_STATEMENTS:
            raise ValueError(f"it has more than the limit of {_MAX_STATEMENTS:,} statements")
        try:
            with np.errstate(all="ignore"):
                script.apply(statement)
        except (ValueError, SyntaxError, OverflowError) as error:
            why = error if type(error) is ValueError else "it is not a form that we know"
            cause = (
                f"cannot follow `{one_line(statement[:70])}`: {why}. "
                "The file is never run; MATPOWER's savecase writes one without code"
            )
            faults.append(Fault(cause, place, line))
    if faults:
        raise InputError(faults[:20])
    tables = {name: script.values.get(script.prefix + name) for name in _DATA}
    return {k: v for k, v in tables.items() if v is not None}, script.other_fields


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield each statement's line number and text, without comments and with strings emptied."""
    parts: list[str] = []
    depth = in_comment = start = 0
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        in_comment += line.strip() in ("%{", "#{")
        if in_comment:
            in_comment -= line.strip() in ("%}", "#}")
            continue
        tokens = list(_TOKEN.finditer(line))
        words = ["''" if t["text"] else t[0] for t in tokens if not (t["comment"] or t["more"])]
        for word in [*words, " " if tokens and tokens[-1]["more"] else "\n"]:
            depth += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            if depth == 0 and word in (";", ",", "\n"):
                if parts:
                    yield start, "".join(parts).strip()
                parts = []
            elif parts or word.strip():
                start = start if parts else number
                parts.append(word)
    if parts:
        raise ValueError(f"the statement on line {start} never ends; check its brackets")


class _Script:
    """The variables of a MATLAB file, which `apply` updates one statement at a time."""

    def __init__(self) -> None:
        self.prefix = "mpc."
        self.values: dict[str, Floats] = {}
        self.other_fields: list[str] = []
        self._begun = self._ended = False

    def apply(self, statement: str) -> None:
        first, self._begun = not self._begun, True
        if statement in ("end", "endfunction", "return"):
            self._ended = True
        elif self._ended:
            raise ValueError("it comes after the end of the function")
        elif first and (head := re.match(r"function\b\s*(\w*)", statement)):
            self.prefix = f"{head[1]}." if head[1] else ""  # version 1 returns a list of tables
        elif statement == "define_constants":
            for names in COLUMNS.values():
                self._bind(names, list(range(1, len(names) + 1)))
        elif (call := re.fullmatch(r"\[([\w\s,~]*)\]\s*=\s*(\w+)", statement)) and (
            call[2] in _INDICES
        ):
            self._bind(call[1].replace(",", " ").split(), _INDICES[call[2]])
        elif match := _ASSIGNMENT.fullmatch(statement):
            self._assign(match[1], match[2], match[3])
        else:
            raise ValueError("it could change the data")

    def _bind(self, names: list[str], numbers: list[int]) -> None:
        self.values |= {k: np.array([[float(v)]]) for k, v in zip(names, numbers, strict=False)}

    def _assign(self, name: str, cells: str | None, formula: str) -> None:
        field = name.removeprefix(self.prefix)
        is_field = name != field if self.prefix else field in _COSTS
        if f"{name}." == self.prefix:
            raise ValueError("it replaces the whole case")
        if is_field and field.partition(".")[0] not in _DATA and "(" not in formula:
            if field != "version" and field not in self.other_fields:
                self.other_fields.append(field)
        elif "." in field:
            raise ValueError("it could change the data")
        elif cells:
            target = _parse(name + cells)
            if not isinstance(target, ast.Call):
                raise ValueError("it could change the data")
            table, where = self._cells(target)
            value = self._value(_parse(formula))
            if value.size != 1 and value.shape != table[where].shape:
                raise ValueError("its two sides differ in size")
            table[where] = value
        elif formula.startswith("[") and formula.endswith("]"):
            self.values[name] = self._table(field, formula[1:-1])
        elif (value := self._value(_parse(formula))).size == 1:
            self.values[name] = value.copy()
        else:
            raise ValueError("it copies a table")

    def _table(self, name: str, body: str) -> Floats:
        lines = [line for line in re.split(r"[;\n]", body) if line.strip()]
        check_rows(name, len(lines))
        rows = [[self._cell(word) for word in line.replace(",", " ").split()] for line in lines]
        for number, row in enumerate(rows, 1):
            if len(row) != len(rows[0]):
                raise ValueError(f"row {number} has {len(row)} values and row 1 {len(rows[0])}")
        return np.array(rows, dtype=float) if rows else np.empty((0, 0))

    def _cell(self, word: str) -> float:
        if _NUMBER.fullmatch(word):
            return float(word)
        try:
            return float(self._value(_parse(word)).item())
        except (ValueError, SyntaxError):
            raise ValueError(f"{word[:40]!r} is not a number") from None

    def _value(self, node: ast.expr) -> Floats:
        match node:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return np.array([[float(number)]])
            case ast.Name() | ast.Attribute() if ast.unparse(node) in self.values:
                return self.values[ast.unparse(node)]
            case ast.Name(id="pi"):
                return np.array([[math.pi]])
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
                return self._value(node.operand) * (-1.0 if isinstance(sign, ast.USub) else 1.0)
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return self._arithmetic(node)
            case ast.Call() if ast.unparse(node.func) in self.values:
                table, where = self._cells(node)
                return np.array(table[where])
            case ast.Call(func=ast.Name(id=name), args=[argument]) if name in _FUNCTIONS:
                return np.array(_FUNCTIONS[name](self._value(argument)))
        shown = node.func if isinstance(node, ast.Call) else node
        raise ValueError(f"{ast.unparse(shown)} is not known")

    def _arithmetic(self, node: ast.BinOp) -> Floats:
        left, right = self._value(node.left), self._value(node.right)
        if isinstance(node.op, ast.Pow):
            # MATLAB groups a^b^c from the left, and Python's parser from the right.
            plain = left.size == right.size == 1 and "**" not in ast.unparse(node.right)
        elif isinstance(node.op, ast.Div):
            plain = right.size == 1
        else:
            plain = 1 in (left.size, right.size)
        if not plain:
            raise ValueError("only arithmetic with single numbers is read")
        return np.array(_OPERATORS[type(node.op)](left, right))

    def _cells(self, node: ast.Call) -> tuple[Floats, Any]:
        """Return the table and the indices that `table(rows, columns)` names."""
        table = self.values.get(ast.unparse(node.func))
        if table is None or len(node.args) != 2 or node.keywords:
            raise ValueError(f"{ast.unparse(node.func)} is not a table with a row and a column")
        places = []
        for argument, size in zip(node.args, table.shape, strict=True):
            if isinstance(argument, ast.Constant) and argument.value is Ellipsis:
                places.append(list(range(size)))
                continue
            items = argument.elts if isinstance(argument, ast.List) else [argument]
            numbers = [number for item in items for number in self._value(item).flat]
            if len(numbers) > size or not all(n.is_integer() and 1 <= n <= size for n in numbers):
                raise ValueError("it names a place outside the table")
            places.append([int(number) - 1 for number in numbers])
        return table, np.ix_(*places)


def _parse(formula: str) -> ast.expr:
    """Parse a MATLAB formula with Python's parser, whose grammar fits such simple arithmetic."""
    if len(formula) > _MAX_FORMULA or "**" in formula:
        raise ValueError("it is not a form that we know")
    formula = re.sub(r"\.([*/^])", r"\1", " ".join(formula.split())).replace("^", "**")
    formula = re.sub(r"(?<=[(,]) ?: ?(?=[,)])", "...", formula)
    formula = re.sub(
        r"\[([\w ,]*)\]", lambda m: f"[{','.join(re.findall(r'[^ ,]+', m[1]))}]", formula
    )
    return ast.parse(formula, mode="eval").body
