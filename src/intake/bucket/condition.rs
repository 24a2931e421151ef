//! Tests of a line's fields, such as `status >= 500 and path ~ ^/api`.

use std::str::FromStr;

use regex::bytes::Regex;

use crate::parse::Value;
use crate::parse::regex_fault;

/// Tests that must all pass.
#[derive(Clone, Debug, Default)]
pub(crate) struct Condition {
    pub(crate) text: String,
    pub(crate) tests: Vec<Test>,
}

impl PartialEq for Condition {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Test {
    pub field: String,
    operand: Operand,
    /// The outcome for a field that is below, equal to (or matching), and above the operand.
    outcomes: [bool; 3],
}

#[derive(Clone, Debug)]
enum Operand {
    Number(f64),
    Text(String),
    Regex(Regex),
}

impl FromStr for Condition {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut clauses: Vec<String> = Vec::new();
        for piece in text.split(" and ") {
            match clauses.last_mut() {
                // The word was inside quotes.
                Some(open) if open.matches('"').count() % 2 == 1 => {
                    *open += &format!(" and {piece}")
                }
                _ => clauses.push(piece.to_owned()),
            }
        }
        let tests = clauses.iter().map(|clause| Test::parse(clause)).collect::<Result<_, _>>()?;
        Ok(Self { text: text.to_owned(), tests })
    }
}

impl Test {
    fn parse(clause: &str) -> Result<Self, String> {
        let malformed =
            || format!("`{clause}` is not FIELD OPERATOR VALUE, with one of == != < <= > >= ~ !~");
        let is_operator = |character: char| "=!<>~".contains(character);
        let (field, rest) = clause.split_at(clause.find(is_operator).ok_or_else(malformed)?);
        let (operator, value) =
            rest.split_at(rest.find(|character| !is_operator(character)).ok_or_else(malformed)?);
        let outcomes = match operator {
            "==" | "=" | "~" | "=~" => [false, true, false],
            "!=" | "!~" => [true, false, true],
            "<" => [true, false, false],
            "<=" => [true, true, false],
            ">" => [false, false, true],
            ">=" => [false, true, true],
            _ => return Err(malformed()),
        };
        let (field, value) = (field.trim().to_owned(), value.trim());
        if field.is_empty() || value.is_empty() {
            return Err(malformed());
        }
        let unquoted =
            ['"', '\''].iter().find_map(|&quote| value.strip_prefix(quote)?.strip_suffix(quote));
        let text = unquoted.unwrap_or(value);
        let operand = match Value::read(value.as_bytes()) {
            _ if operator.contains('~') => {
                Operand::Regex(Regex::new(text).map_err(|error| regex_fault(&error))?)
            }
            Value::Number(number) => Operand::Number(number),
            _ if outcomes[0] == outcomes[2] => Operand::Text(text.to_owned()),
            _ => return Err(format!("`{operator}` needs a number, and `{value}` is none")),
        };
        Ok(Self { field, operand, outcomes })
    }

    /// Whether it asks for a match of a regular expression.
    pub(crate) fn is_search(&self) -> bool {
        matches!(self.operand, Operand::Regex(_)) && self.outcomes[1]
    }

    pub(crate) fn passes(&self, text: &[u8], value: Value) -> bool {
        let [below, equal, above] = self.outcomes;
        let is_equal = match (&self.operand, value) {
            (Operand::Number(operand), Value::Number(number)) if number < *operand => return below,
            (Operand::Number(operand), Value::Number(number)) if number > *operand => return above,
            (Operand::Number(_), value) => matches!(value, Value::Number(_)),
            (Operand::Text(operand), _) => operand.as_bytes() == text,
            (Operand::Regex(regex), _) => regex.is_match(text),
        };
        if is_equal { equal } else { below && above }
    }
}
