//! Reads filters and paths. Their length, depth and number of terms are limited.

use serde_json::Value;

use super::{AttributePath, Filter, Operator, PatchPath};
use crate::SyntaxError;

const MAX_BYTES: usize = 4096;
const MAX_DEPTH: usize = 10;
const MAX_TERMS: usize = 50;

pub(super) const OPERATORS: [(&str, Operator); 9] = [
    ("eq", Operator::Equal),
    ("ne", Operator::NotEqual),
    ("co", Operator::Contains),
    ("sw", Operator::StartsWith),
    ("ew", Operator::EndsWith),
    ("gt", Operator::Greater),
    ("ge", Operator::GreaterOrEqual),
    ("lt", Operator::Less),
    ("le", Operator::LessOrEqual),
];

type Parsed<T> = Result<T, SyntaxError>;

fn expected(what: &str) -> SyntaxError {
    SyntaxError(format!("{what} was expected"))
}

impl Filter {
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        let mut parser = Parser::new(text)?;
        let filter = parser.disjunction()?;
        parser.finish()?;
        Ok(filter)
    }
}

impl PatchPath {
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        let mut parser = Parser::new(text)?;
        let mut attribute = AttributePath::parse(parser.word())?;
        let mut filter = None;
        if attribute.part.is_none() && parser.take('[') {
            filter = Some(parser.in_brackets()?);
            attribute.part = parser.part()?;
        }
        parser.finish()?;
        Ok(Self { attribute, filter })
    }
}

impl AttributePath {
    pub fn parse(text: &str) -> Result<Self, SyntaxError> {
        let (schema, names) = match text.rsplit_once(':') {
            Some((schema, names)) => (Some(schema.to_owned()), names),
            None => (None, text),
        };
        match names.split_once('.') {
            Some((name, part)) => Ok(Self { schema, name: checked_name(name)?, part: Some(checked_name(part)?) }),
            None => Ok(Self { schema, name: checked_name(names)?, part: None }),
        }
    }
}

/// RFC 7643 §2.1.
fn checked_name(name: &str) -> Parsed<String> {
    let letters = name.strip_prefix('$').unwrap_or(name);
    let starts_well = letters.starts_with(|c: char| c.is_ascii_alphabetic());
    if !starts_well || !letters.chars().all(|c| c.is_ascii_alphanumeric() || c == '-' || c == '_') {
        return Err(expected("an attribute's name"));
    }
    Ok(name.to_owned())
}

struct Parser<'a> {
    rest: &'a str,
    depth: usize,
    terms: usize,
    is_in_brackets: bool,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str) -> Parsed<Self> {
        if text.len() > MAX_BYTES {
            return Err(SyntaxError(format!("it has more than {MAX_BYTES} bytes")));
        }
        Ok(Self { rest: text, depth: 0, terms: 0, is_in_brackets: false })
    }

    fn finish(&self) -> Parsed<()> {
        if self.rest.trim().is_empty() { Ok(()) } else { Err(expected("its end")) }
    }

    fn take(&mut self, sign: char) -> bool {
        let Some(rest) = self.rest.trim_start().strip_prefix(sign) else { return false };
        self.rest = rest;
        true
    }

    fn word(&mut self) -> &'a str {
        let text = self.rest.trim_start();
        let end = text.find(|c: char| c.is_whitespace() || "()[]\"".contains(c)).unwrap_or(text.len());
        let (word, rest) = text.split_at(end);
        self.rest = rest;
        word
    }

    fn take_keyword(&mut self, keyword: &str) -> bool {
        let before = self.rest;
        if self.word().eq_ignore_ascii_case(keyword) {
            return true;
        }
        self.rest = before;
        false
    }

    fn disjunction(&mut self) -> Parsed<Filter> {
        let mut terms = vec![self.conjunction()?];
        while self.take_keyword("or") {
            terms.push(self.conjunction()?);
        }
        Ok(if terms.len() == 1 { terms.remove(0) } else { Filter::Or(terms) })
    }

    fn conjunction(&mut self) -> Parsed<Filter> {
        let mut terms = vec![self.term()?];
        while self.take_keyword("and") {
            terms.push(self.term()?);
        }
        Ok(if terms.len() == 1 { terms.remove(0) } else { Filter::And(terms) })
    }

    fn term(&mut self) -> Parsed<Filter> {
        if self.take('(') {
            return self.enclosed(')');
        }
        if self.take_keyword("not") {
            if !self.take('(') {
                return Err(expected("`(` after `not`"));
            }
            return Ok(Filter::Not(Box::new(self.enclosed(')')?)));
        }

        let path = AttributePath::parse(self.word())?;
        if !self.take('[') {
            return self.comparison(path);
        }
        let mut filter = self.in_brackets()?;
        // Entra writes `emails[type eq "work"].value eq "…"`, which the RFC's grammar lacks.
        if let Some(name) = self.part()? {
            filter = Filter::And(vec![filter, self.comparison(AttributePath { schema: None, name, part: None })?]);
        }
        Ok(Filter::Any(path, Box::new(filter)))
    }

    fn enclosed(&mut self, closing: char) -> Parsed<Filter> {
        if self.depth == MAX_DEPTH {
            return Err(SyntaxError(format!("it is nested more than {MAX_DEPTH} deep")));
        }
        self.depth += 1;
        let filter = self.disjunction()?;
        self.depth -= 1;
        if !self.take(closing) {
            return Err(expected(&format!("`{closing}`")));
        }
        Ok(filter)
    }

    fn in_brackets(&mut self) -> Parsed<Filter> {
        if self.is_in_brackets {
            return Err(SyntaxError("it has brackets within brackets".to_owned()));
        }
        self.is_in_brackets = true;
        let filter = self.enclosed(']')?;
        self.is_in_brackets = false;
        Ok(filter)
    }

    /// The `.name` that may follow brackets.
    fn part(&mut self) -> Parsed<Option<String>> {
        if !self.take('.') {
            return Ok(None);
        }
        checked_name(self.word()).map(Some)
    }

    fn comparison(&mut self, path: AttributePath) -> Parsed<Filter> {
        self.terms += 1;
        if self.terms > MAX_TERMS {
            return Err(SyntaxError(format!("it has more than {MAX_TERMS} terms")));
        }
        let word = self.word();
        if word.eq_ignore_ascii_case("pr") {
            return Ok(Filter::Present(path));
        }
        let Some((_, operator)) = OPERATORS.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(word)) else {
            return Err(expected("an operator such as `eq`"));
        };
        Ok(Filter::Compare(path, operator, self.value()?))
    }

    fn value(&mut self) -> Parsed<Value> {
        let text = self.rest.trim_start();
        if text.starts_with('"') {
            let mut strings = serde_json::Deserializer::from_str(text).into_iter::<String>();
            let Some(Ok(string)) = strings.next() else { return Err(expected("a whole JSON string")) };
            self.rest = text.get(strings.byte_offset()..).unwrap_or_default();
            return Ok(Value::String(string));
        }
        match serde_json::from_str::<Value>(&self.word().to_ascii_lowercase()) {
            Ok(value) if !value.is_object() => Ok(value),
            _ => Err(expected("a string in quotes, a number, `true`, `false` or `null`")),
        }
    }
}
