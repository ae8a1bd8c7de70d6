//! YAML or JSON files as people save them, to Kubernetes objects.

use std::path::Path;

use serde_json::Value;
use serde_saphyr::{NonFiniteFloatPolicy, UserMessageFormatter};

const MAX_FILE_MIB: u64 = 4;

/// Every object in the file at `path`, or on standard input for `-`. A `List` gives its items.
pub fn objects(path: &Path) -> Result<Vec<Value>, String> {
    let text = super::text::read(path, MAX_FILE_MIB)?;
    let options = serde_saphyr::options! {
        // A snippet of the file might show a Secret.
        with_snippet: false,
        // A word such as the commit `4e81234` overflows as a number, and must not spoil the file for other objects.
        non_finite_float_policy: NonFiniteFloatPolicy::AsString,
    };
    let documents: Vec<Value> = serde_saphyr::from_str_multiple_with_options(&text, options)
        .map_err(|error| format!("it is not valid YAML: {}", error.render_with_formatter(&UserMessageFormatter)))?;
    let items = |mut document: Value| match document.get_mut("items").map(Value::take) {
        Some(Value::Array(items)) => items,
        _ => vec![document],
    };
    Ok(documents.into_iter().flat_map(items).collect())
}

/// Does what the API server does before it stores an object: drops nulls, and refuses fields that `schema` lacks.
pub fn check(value: &mut Value, schema: &Value, path: &str) -> Result<(), String> {
    match value {
        Value::Array(items) => items
            .iter_mut()
            .enumerate()
            .try_for_each(|(i, item)| check(item, &schema["items"], &format!("{path}[{i}]"))),
        Value::Object(fields) => {
            for (name, field) in fields.iter_mut() {
                let path = if path.is_empty() { name.clone() } else { format!("{path}.{name}") };
                if let Some(known) = schema["properties"].as_object().filter(|known| !known.contains_key(name)) {
                    return Err(format!("{path}: unknown field; {}", suggest(name, known.keys())));
                }
                check(field, &schema["properties"][name], &path)?;
            }
            fields.retain(|_, field| !field.is_null());
            Ok(())
        }
        _ => Ok(()),
    }
}

fn suggest<'a>(name: &str, known: impl Iterator<Item = &'a String> + Clone) -> String {
    let likeness = |other: &str| strsim::jaro_winkler(&name.to_lowercase(), &other.to_lowercase());
    match known.clone().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(best) if likeness(best) > 0.85 => format!("did you mean {best}?"),
        _ => format!("expected one of {}", known.map(String::as_str).collect::<Vec<_>>().join(", ")),
    }
}
