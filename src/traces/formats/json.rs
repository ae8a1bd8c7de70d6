//! JSON that is read only when it is needed, so that a value of the wrong type spoils nothing around it.

use std::borrow::Cow;
use std::collections::BTreeMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use serde_json::value::RawValue;

use crate::traces::span::{Kind, Sink, Value};

/// Further attributes of a span are not looked at. The SDKs send at most 128 by default.
pub const MAX_ATTRIBUTES: usize = 1024;

pub type Read<T> = Result<T, &'static str>;

/// Any value, or none.
#[derive(Clone, Copy, Default, Deserialize)]
#[serde(transparent)]
pub struct Json<'a>(#[serde(borrow)] Option<&'a RawValue>);

impl<'a> Json<'a> {
    pub fn is_absent(self) -> bool {
        self.0.is_none()
    }

    pub fn is_list(self) -> bool {
        self.source().starts_with('[')
    }

    pub fn is_object(self) -> bool {
        self.source().starts_with('{')
    }

    pub fn object<T: Deserialize<'a>>(self) -> Option<T> {
        self.is_object().then(|| serde_json::from_str(self.source()).ok()).flatten()
    }

    /// Anything else has no items.
    pub fn items(self) -> Vec<Self> {
        serde_json::from_str(self.source()).unwrap_or_default()
    }

    pub fn text(self) -> Option<Cow<'a, str>> {
        let inside = self.source().strip_prefix('"')?.strip_suffix('"')?;
        if inside.contains('\\') {
            serde_json::from_str(self.source()).ok().map(Cow::Owned)
        } else {
            Some(inside.into())
        }
    }

    /// A whole number, in quotes or not. JavaScript may write it with a point or an exponent.
    pub fn integer(self) -> Option<i128> {
        let digits = self.source().trim_matches('"');
        let from_float = || digits.parse::<f64>().ok().filter(|float| float.fract() == 0.0).map(|float| float as i128);
        digits.parse().ok().or_else(from_float)
    }

    /// Hex, or base64 as protobuf's general JSON mapping writes it. No id is zero.
    pub fn id<T: TryFrom<u128>>(self) -> Read<T> {
        let text = if self.is_absent() { Some("".into()) } else { self.text() };
        let number = text.and_then(|text| match text.strip_prefix("0x").unwrap_or(&text) {
            "" => Some(0),
            base64 if base64.ends_with('=') => {
                let bytes = BASE64_STANDARD.decode(base64).ok().filter(|bytes| bytes.len() <= 16)?;
                Some(bytes.iter().fold(0, |sum, byte| sum << 8 | u128::from(*byte)))
            }
            hex => u128::from_str_radix(hex, 16).ok(),
        });
        number.and_then(|number| number.try_into().ok()).ok_or("a span has an id that is not one, in hex or base64")
    }

    pub fn kind(self) -> Read<Kind> {
        let by_number = || Kind::from_number(self.integer()?.try_into().ok()?);
        let by_name = || Kind::from_name(&self.text()?);
        if self.is_absent() { Ok(Kind::Unspecified) } else { by_number().or_else(by_name).ok_or(Kind::UNKNOWN) }
    }

    /// A count of units that are `unit` nanoseconds long, as nanoseconds.
    pub fn time(self, unit: u64) -> Read<u64> {
        let of_fraction = || self.source().parse::<f64>().ok().map(|float| (float * unit as f64) as i128);
        let time = self.integer().and_then(|count| count.checked_mul(unit.into())).or_else(of_fraction);
        time.and_then(|time| time.try_into().ok()).ok_or("a span has a time that is missing, negative or no number")
    }

    pub fn source(self) -> &'a str {
        self.0.map_or("", RawValue::get)
    }
}

#[derive(Default)]
pub struct Attributes<'a> {
    pairs: Vec<(Cow<'a, str>, Scalar<'a>)>,
    pub has_lost_one: bool,
}

enum Scalar<'a> {
    Text(Cow<'a, str>),
    Other(Value<'static>),
}

impl<'a> Attributes<'a> {
    /// From an object of plain values.
    pub fn of_object(object: Json<'a>) -> Self {
        let fields = object.object::<BTreeMap<String, Json>>();
        let mut attributes = Self { has_lost_one: fields.is_none() && !object.is_absent(), ..Self::default() };
        fields.into_iter().flatten().for_each(|(key, value)| attributes.add(key, value));
        attributes
    }

    /// From a list whose items `add` takes one by one, so that an item of the wrong shape is the only one lost.
    pub fn of_list<T: Deserialize<'a>>(list: Json<'a>, add: impl Fn(T, &mut Self)) -> Self {
        let mut attributes = Self { has_lost_one: !list.is_list() && !list.is_absent(), ..Self::default() };
        for item in list.items() {
            match item.object() {
                Some(item) => add(item, &mut attributes),
                None => attributes.has_lost_one = true,
            }
        }
        attributes
    }

    /// Takes a plain value. Maps and fractions name nothing, and are passed over.
    pub fn add(&mut self, key: impl Into<Cow<'a, str>>, value: Json<'a>) {
        let value = if value.is_list() { value.items().first().copied().unwrap_or_default() } else { value };
        match value.source() {
            "true" => self.push(key, Some(Scalar::Other(Value::Boolean(true)))),
            "false" => self.push(key, Some(Scalar::Other(Value::Boolean(false)))),
            text if text.starts_with('"') => self.push(key, value.text().map(Scalar::Text)),
            _ if value.integer().is_some() => self.add_integer(key, value),
            _ => {}
        }
    }

    pub fn add_integer(&mut self, key: impl Into<Cow<'a, str>>, value: Json) {
        let integer = value.integer().and_then(|integer| integer.try_into().ok());
        self.push(key, integer.map(|integer| Scalar::Other(Value::Integer(integer))));
    }

    pub fn pairs(&self) -> Vec<(&str, Value<'_>)> {
        let pairs = self.pairs.iter().map(|(key, scalar)| match scalar {
            Scalar::Text(text) => (&**key, Value::Text(text)),
            Scalar::Other(value) => (&**key, *value),
        });
        pairs.collect()
    }

    fn push(&mut self, key: impl Into<Cow<'a, str>>, value: Option<Scalar<'a>>) {
        match value {
            Some(value) if self.pairs.len() < MAX_ATTRIBUTES => self.pairs.push((key.into(), value)),
            _ => self.has_lost_one = true,
        }
    }
}

/// Passes on why `emit` could not give `sink` its span, if it could not.
pub fn or_reject(sink: Sink, emit: impl FnOnce(Sink) -> Read<()>) {
    if let Err(why) = emit(sink) {
        sink(Err(why));
    }
}

pub const NOT_A_SPAN: &str = "a span is not a JSON object, or has a field twice";
