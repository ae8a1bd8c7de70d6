//! OTLP's protobuf, read in place.
//!
//! Generated types would copy every string, and turn two bytes of an empty span into some 300 of memory. Reading the
//! dozen fields that we need where they lie allocates nothing, whatever the message holds.

use super::json::MAX_ATTRIBUTES;
use crate::traces::span::{Kind, RawSpan, Sink, Value};

type Decoded<T> = Result<T, &'static str>;

enum Field<'a> {
    Varint(u64),
    Fixed(u64),
    Bytes(&'a [u8]),
}

/// The numbered fields of one message.
struct Fields<'a>(&'a [u8]);

pub fn decode(request: &[u8], sink: Sink) -> Decoded<()> {
    let mut attributes = Vec::new();
    each(request, 1, |resource_spans| {
        let mut is_whole = true;
        attributes.clear();
        each(resource_spans, 1, |resource| {
            let read = each(resource, 1, |pair| {
                is_whole &= add(pair, &mut attributes);
                Ok(())
            });
            is_whole &= read.is_ok();
            Ok(())
        })?;
        let resource = RawSpan::of_resource(&attributes, !is_whole);
        each(resource_spans, 2, |scope| {
            each(scope, 2, |bytes| {
                match span(bytes, resource, &mut attributes) {
                    Ok(span) => sink(Ok(&RawSpan { attributes: &attributes, ..span })),
                    Err(why) => sink(Err(why)),
                }
                Ok(())
            })
        })
    })
}

fn span<'a>(
    bytes: &'a [u8],
    mut span: RawSpan<'a>,
    attributes: &mut Vec<(&'a str, Value<'a>)>,
) -> Decoded<RawSpan<'a>> {
    const WRONG_ID: &str = "a span has an id of the wrong length";
    let id = |bytes: &[u8]| bytes.try_into().map(u64::from_be_bytes).or(Err(WRONG_ID));
    let mut fields = Fields(bytes);
    attributes.clear();
    while let Some(field) = fields.next().or(Err("a span is not well-formed protobuf"))? {
        match field {
            (1 | 2 | 4, Field::Bytes([])) => {}
            (1, Field::Bytes(bytes)) => span.trace = bytes.try_into().map(u128::from_be_bytes).or(Err(WRONG_ID))?,
            (2, Field::Bytes(bytes)) => span.id = id(bytes)?,
            (3, Field::Bytes(bytes)) => span.trace_state = str::from_utf8(bytes).unwrap_or_default(),
            (4, Field::Bytes(bytes)) => span.parent = id(bytes)?,
            (5, Field::Bytes(bytes)) => span.name = str::from_utf8(bytes).unwrap_or_default(),
            (6, Field::Varint(kind)) => span.kind = Kind::from_number(kind).ok_or(Kind::UNKNOWN)?,
            (7, Field::Fixed(time)) => span.start = time,
            (8, Field::Fixed(time)) => span.end = time,
            (9, Field::Bytes(pair)) => span.has_lost_an_attribute |= !add(pair, attributes),
            (15, Field::Bytes(status)) => span.has_error_status = is_error(status),
            (1..=8, _) => return Err("a span has a field of the wrong type"),
            _ => {}
        }
    }
    Ok(span)
}

fn is_error(status: &[u8]) -> bool {
    let mut fields = Fields(status);
    std::iter::from_fn(|| fields.next().ok()?).any(|field| matches!(field, (3, Field::Varint(2))))
}

/// Returns false if the attribute is lost.
fn add<'a>(pair: &'a [u8], attributes: &mut Vec<(&'a str, Value<'a>)>) -> bool {
    attributes.len() < MAX_ATTRIBUTES && attribute(pair).map(|found| attributes.extend(found)).is_ok()
}

fn attribute(pair: &[u8]) -> Decoded<Option<(&str, Value<'_>)>> {
    let (mut fields, mut key, mut value) = (Fields(pair), "", None);
    while let Some(field) = fields.next()? {
        match field {
            (1, Field::Bytes(bytes)) => key = text(bytes)?,
            (2, Field::Bytes(any)) => {
                value = match Fields(any).next()? {
                    Some((5, Field::Bytes(list))) => match Fields(list).next()? {
                        Some((1, Field::Bytes(first))) => scalar(Fields(first).next()?)?,
                        _ => None,
                    },
                    field => scalar(field)?,
                }
            }
            _ => {}
        }
    }
    Ok(value.map(|value| (key, value)))
}

/// `None` for maps, fractions and other values that cannot name anything. They are never entered, however deep.
fn scalar(field: Option<(u64, Field<'_>)>) -> Decoded<Option<Value<'_>>> {
    Ok(match field {
        Some((1, Field::Bytes(bytes))) => Some(Value::Text(text(bytes)?)),
        Some((2, Field::Varint(truth))) => Some(Value::Boolean(truth != 0)),
        Some((3, Field::Varint(number))) => Some(Value::Integer(number as i64)),
        Some((4, Field::Fixed(bits))) => {
            Some(f64::from_bits(bits)).filter(|float| float.fract() == 0.0).map(|whole| Value::Integer(whole as i64))
        }
        _ => None,
    })
}

fn text(bytes: &[u8]) -> Decoded<&str> {
    str::from_utf8(bytes).or(Err("a text is not UTF-8"))
}

/// Visits each message in field `number`.
fn each<'a>(message: &'a [u8], number: u64, mut visit: impl FnMut(&'a [u8]) -> Decoded<()>) -> Decoded<()> {
    let mut fields = Fields(message);
    while let Some(field) = fields.next()? {
        match field {
            (found, Field::Bytes(inner)) if found == number => visit(inner)?,
            (found, _) if found == number => return Err("a field has the wrong type"),
            _ => {}
        }
    }
    Ok(())
}

impl<'a> Fields<'a> {
    #[inline(always)]
    fn next(&mut self) -> Decoded<Option<(u64, Field<'a>)>> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let key = self.varint()?;
        let little_endian = |bytes: &[u8]| bytes.iter().rev().fold(0, |sum, byte| sum << 8 | u64::from(*byte));
        let field = match (key >> 3, key & 7) {
            (1.., 0) => Field::Varint(self.varint()?),
            (1.., 1) => Field::Fixed(little_endian(self.take(8)?)),
            (1.., 2) => Field::Bytes(self.varint().and_then(|length| self.take(length))?),
            (1.., 5) => Field::Fixed(little_endian(self.take(4)?)),
            _ => return Err("a field has no known type"),
        };
        Ok(Some((key >> 3, field)))
    }

    /// Nearly all keys and lengths take one byte.
    #[inline(always)]
    fn varint(&mut self) -> Decoded<u64> {
        let [short @ 0..0x80, rest @ ..] = self.0 else { return self.long_varint() };
        self.0 = rest;
        Ok(u64::from(*short))
    }

    fn long_varint(&mut self) -> Decoded<u64> {
        let length = self.0.iter().take(10).position(|byte| byte & 0x80 == 0).ok_or("a number does not end")? + 1;
        Ok(self.take(length as u64)?.iter().rev().fold(0, |sum, byte| sum << 7 | u64::from(byte & 0x7f)))
    }

    fn take(&mut self, length: u64) -> Decoded<&'a [u8]> {
        usize::try_from(length).ok().and_then(|length| self.0.split_off(..length)).ok_or("a field is cut short")
    }
}

/// A message with a number in field 1 and bytes in field 2, as are OTLP's partial success and `google.rpc.Status`.
pub fn numbered_text(number: u64, text: &str) -> Vec<u8> {
    [vec![1 << 3], varint(number), nested(2, text.as_bytes())].concat()
}

pub fn nested(field: u8, bytes: &[u8]) -> Vec<u8> {
    [&[field << 3 | 2], varint(bytes.len() as u64).as_slice(), bytes].concat()
}

fn varint(number: u64) -> Vec<u8> {
    let rests = std::iter::successors(Some(number), |rest| Some(rest >> 7).filter(|rest| *rest > 0));
    rests.map(|rest| rest as u8 & 0x7f | if rest > 0x7f { 0x80 } else { 0 }).collect()
}
