"""Tokens to an expression, by recursive descent. What has two readings is refused, with both shown.

From loosest to tightest: cases and conditions (see logic.py), mod, sum, product, sign, power. A language may move
% and ! to another level (see languages.py).
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

from acim import limits
from acim.errors import InputError, LimitError, plain, quoted, suggestion
from acim.formula.conditions import negation, sums_count
from acim.formula.expression import COMPARISONS, ERROR_FUNCTIONS, ONE, PI, Expr, X, Y, build, number
from acim.formula.text.dialects import translated
from acim.formula.text.languages import JULIA, STORED, Language
from acim.formula.text.logic import WORDS, joined
from acim.formula.text.tokens import Token, decimal_value, point_at
from acim.formula.vocabulary import ALIASES, CONSTANTS, FUNCTIONS, INFINITY, OTHER_CONSTANTS

_BRACKETS = {"(": (")", None), "|": ("|", "abs"), "⌊": ("⌋", "floor"), "⌈": ("⌉", "ceil")}
_DOUBTFUL_BRACKETS = {"[": "floor", "{": "frac"}
_PRINTED_AS_CALLS = ("rem", "fmod", "fix", "trunc", "nthroot", "surd")
"""Written out, these would be long, or would depend on the values of the parameters."""


def parse_as(language: Language, text: str, names: Mapping[str, Expr], to_print: bool = False) -> Expr:
    """The expression that `text` spells in one language. One that is only `to_print` keeps some calls as they are."""
    with sums_count(language is STORED):
        return _Parser(text, names, language, to_print).formula()


def words_in(language: Language, text: str, names: Mapping[str, Expr]) -> set[str]:
    """With a product such as rx taken apart."""
    return {token.text for token in _Parser(text, names, language, False).tokens}


def _split_product(word: str, names: list[str]) -> list[str] | None:
    """The one way to read a word such as 'pix' as known names in a row, if there is just one."""
    readings: list[list[list[str]]] = [[[]]]
    for stop in range(1, min(len(word), 40) + 1):
        ending_here = [name for name in names if name and word.endswith(name, 0, stop)]
        readings.append([[*head, name] for name in ending_here for head in readings[stop - len(name)]][:2])
    if len(word) > 40 or len(readings[-1]) != 1:
        return None
    # A doubled name is more likely a slip of the finger than a square.
    return readings[-1][0] if len(set(readings[-1][0])) == len(readings[-1][0]) else None


class _Parser:
    def __init__(self, text: str, names: Mapping[str, Expr], language: Language, to_print: bool) -> None:
        own = next((name for name, value in names.items() if value in (X, Y)), None)
        heading = translated(text, names.keys() - {own}, language)
        self.text, self.language, self.to_print = text, language, to_print
        self.remainder = "product" if language.remainder == "sum" and heading.is_python else language.remainder
        self.names = {name: parse_as(language, value, {}) for name, value in heading.defaults.items()} | dict(names)
        if own is not None and heading.variables:
            self.names |= dict.fromkeys(heading.variables, self.names.pop(own))
        self.tokens = [part for token in heading.body for part in self._separate(token)]
        self.tokens.append(Token("end", "", len(text), len(text)))
        self.position = self.depth = 0
        self.inside_bars = False
        self.ended_on_sum = False
        self.last_term = ONE

    def _separate(self, token: Token) -> list[Token]:
        word = token.text
        # In stored text erf may be the product of three parameters, and it has to stay that.
        if token.kind != "name" or self._value_of(word) or word.lower() in FUNCTIONS.keys() - ERROR_FUNCTIONS:
            return [token]
        if re.fullmatch(r"mod[0-9]+", word.lower()):
            return [Token("name", "mod", token.start, token.stop), Token("number", word[3:], token.start, token.stop)]
        parts = _split_product(word, list({*self.names, "pi"})) or [word]
        return [Token("name", part, token.start, token.stop) for part in parts]

    def _value_of(self, word: str) -> Expr | None:
        if word in self.names:
            return self.names[word]
        if word.lower() in CONSTANTS:
            return CONSTANTS[word.lower()]
        # Only variables may change case: N and n can be two parameters.
        matches = [
            value for name, value in self.names.items() if value.op == "variable" and name.lower() == word.lower()
        ]
        return matches[0] if len(matches) == 1 else None

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def _take(self) -> Token:
        token = self.next
        self.position += token.kind != "end"
        return token

    def _error(self, message: str, token: Token | None = None) -> InputError:
        return point_at(self.text, (token or self.next).start, message)

    def _source(self, start: int, stop: int | None = None) -> str:
        last = self.tokens[(self.position if stop is None else stop) - 1]
        return plain(self.text[self.tokens[start].start : last.stop])[:80]

    def _ambiguous(self, token: Token, first: str, second: str) -> InputError:
        return self._error(f"This is ambiguous: it could mean {first} or {second}. Write the one you mean.", token)

    def _make(self, token: Token, make: Callable[..., Expr], *args: object) -> Expr:
        try:
            return make(*args)
        except InputError as error:
            raise point_at(self.text, token.start, str(error), type(error)) from None

    @contextmanager
    def _nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > limits.FORMULA_NESTING:
            message = f"The formula's nesting is past the limit of {limits.FORMULA_NESTING} levels."
            raise point_at(self.text, self.next.start, message, LimitError)
        yield
        self.depth -= 1

    def formula(self) -> Expr:
        if self.next.kind == "end":
            raise InputError("The formula is empty.")
        result = self._cases()
        if self.next.kind != "end":
            self._refuse_decimal_comma(self.position)
            what = "has no opening bracket" if self.next.text in ")]}⌋⌉" else "is not expected here"
            hint = " Give the domain and the parameters apart from the formula." if self.next.text == "," else ""
            raise self._error(f"{quoted(self.next.text)} {what}.{hint}")
        return result

    def _refuse_decimal_comma(self, position: int) -> None:
        if self.tokens[position].text != ",":
            return
        before, comma, after = self.tokens[position - 1 : position + 2]
        if before.text.isdigit() and after.text.isdigit() and (before.stop, after.start) == (comma.start, comma.stop):
            raise self._ambiguous(
                comma, f"{before.text}.{after.text}", f"the two numbers {before.text}, {after.text} (with a space)"
            )

    def _at_word(self, *words: str) -> bool:
        return self.next.text in words and self._value_of(self.next.text) is None

    def _cases(self) -> Expr:
        """This level is one loop, so that deep nesting stays within Python's recursion limit."""
        row: list[Expr | Token] = []
        while True:
            while self._at_word("not") and not (row and isinstance(row[-1], Token) and row[-1].text in COMPARISONS):
                row.append(self._take())
            operand = self._modulo()
            row += self._membership(operand) if self._at_word("in") else [operand]
            if not self._at_word(*COMPARISONS, *WORDS[:-1]):
                return joined(row, self.text)
            if not self.language.chains and {self.next.text, getattr(row[-2:][0], "text", "")} <= {*COMPARISONS}:
                raise self._ambiguous(self.next, f"(a < b) < c, as in {self.language.name},", "a < b & b < c")
            row.append(self._take())

    def _membership(self, point: Expr) -> list[Expr | Token]:
        """The rest of 'x in [a, b)'."""
        word, opening = self._take(), self._take()
        with self._nested():
            low, comma, high, closing = self._sum(), self._take(), self._sum(), self._take()
        if opening.text not in ("[", "(", "]") or comma.text != "," or closing.text not in ("]", ")", "["):
            raise self._error("Expected an interval such as [0, 1/2) after this.", word)
        return [
            low,
            word.but("<=" if opening.text == "[" else "<"),
            point,
            word.but("<=" if closing.text == "]" else "<"),
            high,
        ]

    def _at_mod(self) -> bool:
        return self.next.text.lower() in ("mod", "%") and self.next.text not in self.names

    def _at_bracketed_mod(self) -> bool:
        """Whether '(mod 1)' comes next, and not '(mod(a, b))'."""
        ahead = [token.text.lower() for token in self.tokens[self.position : self.position + 3]]
        return ahead[:2] == ["(", "mod"] and ahead[2] != "("

    def _modulo(self) -> Expr:
        start = self.position
        result = self._sum()
        while self._at_mod() or self._at_bracketed_mod():
            after_sum, last_term = self.ended_on_sum, self.last_term
            left = self._source(start)
            bracket = self._take() if self._at_bracketed_mod() else None
            token, middle = self._take(), self.position
            modulus = self._signed() if token.text == "%" else self._product()
            if token.text == "%" and self._at_factor():
                self.position = middle
                modulus = self._product()
            right = self._source(middle)
            if bracket:
                self._close(bracket, ")")
            elif self.next.text in ("+", "-", "*", "/"):
                sign = self.next.text
                raise self._ambiguous(self.next, f"({left} mod {right}) {sign} ...", f"{left} mod ({right} {sign} ...)")
            # Python binds % tighter than +. Only a whole map, "a + b % 1", plainly means the other reading.
            if token.text == "%" and after_sum and (self.depth or not (modulus is ONE or "x" in last_term.variables)):
                raise self._ambiguous(token, f"({left}) mod {right}", "a remainder of the last term alone")
            result = self._make(token, build, "mod", result, modulus)
            self.ended_on_sum = False
        return result

    def _sum(self) -> Expr:
        result = term = self._product()
        terms = 1
        while self.next.text in ("+", "-"):
            token, term = self._take(), self._product()
            result, terms = self._make(token, build, token.text, result, term), terms + 1
        self.ended_on_sum, self.last_term = terms > 1, term
        return result

    def _at_factor(self) -> bool:
        """Whether the next token starts the second factor of a product with no sign."""
        token = self.next
        if token.kind == "name":
            return not self._at_mod() and not self._at_word(*WORDS, "in")
        if token.text == "|":
            return not self.inside_bars
        opens = token.text in _BRACKETS or token.text in _DOUBTFUL_BRACKETS
        return token.kind == "number" or (opens and not self._at_bracketed_mod())

    def _product(self) -> Expr:
        start = self.position
        result = self._factor(self._signed())
        slash = None
        while self.next.text in ("*", "/", "//", "÷", *["%"] * (self.remainder != "sum")) or self._at_factor():
            token, here = self.next, self.position
            if token.text in ("//", "÷", "%"):
                result, slash = self._divided(result), None
                continue
            if token.text in ("*", "/"):
                slash = here if self._take().text == "/" else None
                result = self._make(token, build, token.text, result, self._factor(self._signed()))
                continue
            if token.kind == "number" and self.tokens[here - 1].text not in (")", "|"):
                raise self._error(f"An operator is missing before {quoted(token.text)}. Write * or ^ there.")
            factor = self._power()
            if slash is not None:
                top, bottom, rest = (self._source(start, slash), self._source(slash + 1, here), self._source(here))
                raise self._ambiguous(token, f"({top}/{bottom})*{rest}", f"{top}/({bottom}*{rest})")
            result = self._factor(self._make(token, build, "*", result, factor))
        return result

    def _factor(self, result: Expr) -> Expr:
        """With the operators that bind tighter than a product: R's %% and %/%, and Julia's 1//2."""
        while True:
            if self.remainder == "factor" and self.next.text in ("%%", "%/%"):
                result = self._divided(result)
            elif self.language is JULIA and self.next.text == "//" and "x" not in result.variables:
                token, bottom = self._take(), self._signed()
                result = self._make(token, build, "/", result, bottom)
                result = build("floor", result) if "x" in bottom.variables else result  # No fraction, so not Julia's.
            else:
                return result

    def _divided(self, left: Expr) -> Expr:
        """The remainder or the whole quotient that comes next."""
        token, right = self._take(), self._signed()
        after_number = self.tokens[self.position - 1].kind == "number" and self.next.kind != "number"
        if after_number and self._at_factor() and token.text != "//" and self.language is not STORED:
            right = self._make(token, build, "*", right, self._power())  # As in x % 2pi.
        if token.text in ("%", "%%"):
            return self._applied(token, "rem" if self.language.truncates else "mod", left, right)
        return self._applied(
            token, "trunc" if token.text == "÷" else "floor", self._make(token, build, "/", left, right)
        )

    def _applied(self, token: Token, name: str, *args: Expr) -> Expr:
        if self.to_print and name in _PRINTED_AS_CALLS and name not in self.names:
            call = Expr(name, args)
            if any(node.op in ("variable", "symbol") for node in call.nodes):
                return call
        return self._make(token, (FUNCTIONS.get(name) or ALIASES[name]).make, *args)

    def _signed(self, operand: Callable[[], Expr] | None = None) -> Expr:
        negative = False
        while self.next.text in ("+", "-"):
            negative ^= self._take().text == "-"
        if self.next.text == "!":
            with self._nested():
                result = self._make(self._take(), negation, self._signed(operand))
        else:
            result = (operand or self._power)()
        return -result if negative else result

    def _power(self) -> Expr:
        start = self.position
        base = self._atom()
        while self.next.text == "^":
            token, middle = self._take(), self.position
            with self._nested():
                if self.next.text == "{":
                    exponent = self._bracketed(self._take(), "}")
                else:
                    exponent = self._signed(self._atom if self.language.left_powers else None)
            last = self.tokens[self.position - 1]
            if (
                last.kind == "number"
                and self.next.kind == "name"
                and self.next.start == last.stop
                and self._at_factor()
            ):
                low, high, rest = self._source(start, middle - 1), self._source(middle), self.next.text
                raise self._ambiguous(self.next, f"({low}^{high})*{rest}", f"{low}^({high}*{rest})")
            base = self._make(token, build, "^", base, exponent)
            if not self.language.left_powers:
                break
        return base

    def _close(self, opening: Token, closing: str) -> None:
        if self.next.text != closing:
            self._refuse_decimal_comma(self.position)
            if self.next.kind == "end":
                raise self._error(f"This '{opening.text}' is never closed.", opening)
            raise self._error(f"Expected '{closing}' here, not {quoted(self.next.text)}.")
        self._take()

    def _bracketed(self, opening: Token, closing: str) -> Expr:
        outside, self.inside_bars = self.inside_bars, closing == "|"
        with self._nested():
            result = self._cases()
        self.inside_bars = outside
        self._close(opening, closing)
        return result

    def _atom(self) -> Expr:
        token = self._take()
        if token.kind == "number":
            return self._make(token, lambda: number(decimal_value(token.text)))
        if token.text in _BRACKETS:
            closing, function = _BRACKETS[token.text]
            inner = self._bracketed(token, closing)
            return FUNCTIONS[function].make(inner) if function else inner
        if token.text in _DOUBTFUL_BRACKETS:
            raise self._ambiguous(token, "plain brackets (...)", f"{_DOUBTFUL_BRACKETS[token.text]}(...)")
        if token.kind != "name":
            found = "the formula ends" if token.kind == "end" else f"found {quoted(token.text)}"
            raise self._error(f"Expected a number, a name or a bracket here, but {found}.", token)
        value = self._value_of(token.text)
        if value is not None:
            self._skip_subscript(token)
            return value
        if token.text.lower() in OTHER_CONSTANTS:
            return OTHER_CONSTANTS[token.text.lower()]
        if token.text.lower() in FUNCTIONS or (token.text.lower() in ALIASES and self.next.text == "("):
            return self._call(token)
        raise self._unknown(token)

    def _skip_subscript(self, name: Token) -> None:
        if not (allowed := self.language.first_element) or self.next.text != allowed[0][0]:
            return
        ahead = [token.text for token in self.tokens[self.position : self.position + 5]]
        for length in (3, 5):
            if "".join(ahead[:length]) in allowed:
                self.position += length
                return
        if re.fullmatch(r"[(\[]\d+[)\]]", "".join(ahead[:3])):
            raise self._error(f"{quoted(name.text)} is one number, so its only element is {allowed[0]}.")

    def _unknown(self, token: Token) -> InputError:
        if token.text.lower() in INFINITY:
            return self._error("Infinity can only end an index range, as in 'i = 1..inf'.", token)
        if token.text in ("select", "remainder"):
            return self._error(
                f"{token.text} is not read from text. Use where or mod, or give the function itself.", token
            )
        if token.text.lower() in ("if", "elif", "else", "for", "def", "return", "then"):
            return self._error("Write cases on one line, as in 2x if x < 1/2 else 2 - 2x.", token)
        hint = suggestion(token.text, [*FUNCTIONS, *CONSTANTS, *self.names])
        used = {self._value_of(each.text) for each in self.tokens if each.kind == "name"}
        if self.names.get("x") is X and X not in used and self.next.text != "[":
            shown = plain(token.text[:20])
            hint = hint * (self.next.text == "(") or f" If it is the variable, say so first: f({shown}) = ..."
        elif re.search(r"_\w+[-+]\d+$", token.text):
            hint = " A map takes one step, from the latest value alone."
        hint = hint or f" If it is a parameter, give it a value, as with --set {plain(token.text[:20])}=2."
        known = ", ".join([*list(self.names)[:12], PI.value, "e"])
        return self._error(f"Unknown name {quoted(token.text)}.{hint} Names known here: {known}.", token)

    def _call(self, name: Token) -> Expr:
        function = FUNCTIONS.get(name.text.lower()) or ALIASES[name.text.lower()]
        power = None
        with self._nested():
            if self.next.text == "^":  # sin^2(x)
                token, power = self._take(), self._atom() if self.next.text != "-" else -ONE
                if power.op != "symbol" and (power.op != "number" or power.value < 1):
                    raise self._ambiguous(token, f"a power of {name.text}(...)", "the inverse function")
            args = self._arguments(function.least) if self.next.text == "(" else [self._bare_argument(name)]
        if not function.least <= len(args) <= function.most:
            wanted = function.least if function.least == function.most else f"{function.least} to {function.most}"
            raise self._error(f"{name.text} takes {wanted} argument(s), not {len(args)}.", name)
        word = name.text.lower()
        base_varies = bool(args[-1].variables and not args[0].variables)
        if word == "log" and self.language.base_first and (base_varies or not self.language.if_likely):
            args.reverse()
        if word in ("unitstep", "heavisidetheta") and self.language is STORED:
            args = args[:1]
        result = self._applied(name, word, *args)
        return result if power is None else self._make(name, build, "^", result, power)

    def _arguments(self, least: int) -> list[Expr]:
        opening = self._take()
        outside, self.inside_bars = self.inside_bars, False
        args, commas = [self._cases()], []
        while self.next.text == ",":
            commas.append(self.position)
            self._take()
            args.append(self._cases())
        self.inside_bars = outside
        self._close(opening, ")")
        if len(args) > least:
            for comma in commas:
                self._refuse_decimal_comma(comma)
        return args

    def _bare_argument(self, name: Token) -> Expr:
        """The argument in 'sin x' or '√2', which must be one plain item."""
        start = self.position
        argument = self._atom()
        if self.next.text == "^" or self._at_factor():
            inner, rest = self._source(start), "^..." if self.next.text == "^" else "*..."
            raise self._ambiguous(self.next, f"{name.text}({inner}){rest}", f"{name.text}({inner}{rest})")
        return argument
