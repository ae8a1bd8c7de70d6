//! The rules file: which requests count, and what their callees are called.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use super::span::{RawSpan, Value};

/// A span has one bit for each rule.
const MAX_RULES: usize = u64::BITS as usize;

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Rules {
    services: Vec<Pattern>,
    routes: Routes,
    callees: Vec<CalleeRule>,
}

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Routes {
    include: Vec<Pattern>,
    exclude: Vec<Pattern>,
}

#[derive(Debug, Deserialize, JsonSchema)]
struct CalleeRule {
    #[serde(rename = "match")]
    conditions: Conditions,
    backend: Option<String>,
    #[serde(default)]
    ignore: bool,
    #[serde(default, rename = "lookThrough")]
    look_through: bool,
}

#[derive(Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
struct Conditions {
    /// The name that the callee would have without rules.
    name: Option<Pattern>,
    span_name: Option<Pattern>,
    port: Option<u16>,
    attributes: BTreeMap<String, Pattern>,
}

/// Text in which `*` stands for any characters. A number or a boolean stands for its spelling.
#[derive(Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(try_from = "serde_json::Value")]
struct Pattern(String);

pub enum Treatment<'a> {
    Keep,
    Rename(&'a str),
    Ignore,
    LookThrough,
}

impl Rules {
    pub fn validate(&self) -> Result<(), String> {
        if self.callees.len() > MAX_RULES {
            return Err(format!("callees: may have at most {MAX_RULES} rules"));
        }
        for (index, rule) in self.callees.iter().enumerate() {
            if rule.conditions == Conditions::default() {
                return Err(format!("callees[{index}].match: give a name, spanName, port or attributes"));
            }
            let renames = rule.backend.as_ref().is_some_and(|backend| !backend.is_empty());
            if [renames, rule.ignore, rule.look_through].into_iter().filter(|is_set| *is_set).count() != 1 {
                return Err(format!(
                    "callees[{index}]: set exactly one of backend, ignore: true and lookThrough: true"
                ));
            }
        }
        Ok(())
    }

    /// Whether a request with this span counts.
    pub fn wants(&self, span: &RawSpan) -> bool {
        let Routes { include, exclude } = &self.routes;
        let any = |patterns: &[Pattern], text: &str| patterns.iter().any(|pattern| pattern.matches(text));
        let route = || span.text(&["http.route", "url.path", "http.target"]).unwrap_or(span.name);
        (self.services.is_empty() || any(&self.services, span.service))
            && (include.is_empty() || any(include, route()))
            && (exclude.is_empty() || !any(exclude, route()))
    }

    /// A bit for each rule that `span` satisfies, but for the callee's name, which may come with another span.
    pub fn candidates(&self, span: &RawSpan, port: impl Fn() -> Option<u16>) -> u64 {
        let is_met = |conditions: &Conditions| {
            conditions.port.is_none_or(|wanted| Some(wanted) == port())
                && conditions.span_name.as_ref().is_none_or(|pattern| pattern.matches(span.name))
                && conditions.attributes.iter().all(|(key, pattern)| match span.attribute(key) {
                    Some(Value::Text(text)) => pattern.matches(text),
                    Some(Value::Integer(number)) => pattern.matches(&number.to_string()),
                    Some(Value::Boolean(truth)) => pattern.matches(&truth.to_string()),
                    None => false,
                })
        };
        self.callees.iter().enumerate().map(|(index, rule)| u64::from(is_met(&rule.conditions)) << index).sum()
    }

    /// What the first of the `candidates` says that fits one of the callee's `names`.
    pub fn verdict(&self, candidates: u64, names: [&str; 2]) -> Treatment<'_> {
        let fits = |pattern: &Pattern| names.iter().any(|name| pattern.matches(name));
        let mut rules = self.callees.iter().enumerate().filter(|(index, _)| candidates >> index & 1 == 1);
        match rules.find(|(_, rule)| rule.conditions.name.as_ref().is_none_or(fits)) {
            None => Treatment::Keep,
            Some((_, rule)) if rule.ignore => Treatment::Ignore,
            Some((_, rule)) if rule.look_through => Treatment::LookThrough,
            Some((_, rule)) => rule.backend.as_deref().map_or(Treatment::Keep, Treatment::Rename),
        }
    }
}

impl Pattern {
    fn matches(&self, text: &str) -> bool {
        let Some((first, rest)) = self.0.split_once('*') else { return self.0 == text };
        let (middle, last) = rest.rsplit_once('*').unwrap_or(("", rest));
        let inside = text.strip_prefix(first).and_then(|text| text.strip_suffix(last));
        inside.and_then(|text| middle.split('*').try_fold(text, |text, part| Some(text.split_once(part)?.1))).is_some()
    }
}

impl TryFrom<serde_json::Value> for Pattern {
    type Error = &'static str;

    fn try_from(value: serde_json::Value) -> Result<Self, Self::Error> {
        match value {
            serde_json::Value::String(text) => Ok(Self(text)),
            scalar if scalar.is_number() || scalar.is_boolean() => Ok(Self(scalar.to_string())),
            _ => Err("expected text, in which * stands for any characters"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Pattern;

    #[test]
    fn star_stands_for_any_characters() {
        let matching = |pattern: &str| ["ab", "aba", "a-b-a", "b"].map(|text| Pattern(pattern.into()).matches(text));
        assert_eq!(matching("ab"), [true, false, false, false]);
        assert_eq!(matching("a*b*a"), [false, true, true, false]);
        assert_eq!(matching("ab*ba"), [false; 4]);
        assert_eq!(matching("*b"), [true, false, false, true]);
    }
}
