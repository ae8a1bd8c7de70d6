//! Keeps the field tables in `docs/policy.md` equal to the schema. `make generate` rewrites them.
//!
//! The page decides which fields a table has, and their order. The schema gives the rest of each row.

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;

use super::policy_from_yaml;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/policy.md");
const BEGIN: &str = "<!-- generated: ";
const END: &str = "<!-- end -->";

/// By path: a field's type, default and meaning, as cells.
type Fields = BTreeMap<String, String>;

fn collect(prefix: &str, schema: &Value, fields: &mut Fields) {
    let required = schema["required"].as_array().cloned().unwrap_or_default();
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let default = match &field["default"] {
            Value::Null if required.contains(&name.as_str().into()) => "required".to_owned(),
            Value::Null => String::new(),
            Value::String(text) => format!("`{text}`"),
            other => format!("`{}`", other.to_string().trim_end_matches(".0")),
        };
        let meaning = field["description"].as_str().expect("every field has a description");
        fields.insert(format!("{prefix}.{name}"), format!("{} | {default} | {meaning}", type_of(field)));
        match name.as_str() {
            // Kubernetes's own types, and one that has the same fields as `redis`.
            "selector" | "conditions" | "memcached" => {}
            _ if field["type"] == "array" => collect(&format!("{prefix}.{name}[]"), &field["items"], fields),
            _ => collect(&format!("{prefix}.{name}"), field, fields),
        }
    }
}

fn type_of(field: &Value) -> String {
    match field["type"].as_str() {
        None => "quantity".to_owned(),
        Some(_) if field["enum"].is_array() => {
            let values = field["enum"].as_array().into_iter().flatten().filter_map(Value::as_str);
            values.map(|value| format!("`{value}`")).collect::<Vec<_>>().join(", ")
        }
        Some("array") => "list".to_owned(),
        Some("object") if field["additionalProperties"].is_object() => "map".to_owned(),
        Some(other) => other.to_owned(),
    }
}

/// A table as it should be, from its prefix and its rows as they are. Takes its fields out of `fields`.
fn table(old: &str, fields: &mut Fields) -> String {
    let (prefix, rows) = old.split_once(" -->\n").expect("a table's comment ends its line");
    let mut table = format!("{BEGIN}{prefix} -->\n| Field | Type | Default | Meaning |\n|---|---|---|---|\n");
    for name in rows.lines().filter_map(|row| row.strip_prefix("| `")?.split('`').next()) {
        let cells = fields.remove(&format!("{prefix}.{name}"));
        let cells = cells.unwrap_or_else(|| panic!("{prefix}.{name} is no field, or has two rows"));
        table += &format!("| `{name}` | {cells} |\n");
    }
    table
}

#[test]
fn reference_page_matches_the_schema() {
    let mut fields = Fields::new();
    for part in ["spec", "status"] {
        collect(part, &super::crd::schema_of(part), &mut fields);
    }
    let page = fs::read_to_string(PAGE).unwrap();
    let mut pieces = page.split(BEGIN);
    let mut expected = pieces.next().unwrap().to_owned();
    for (old, rest) in pieces.map(|piece| piece.split_once(END).expect("every table has an end")) {
        expected += &format!("{}{END}{rest}", table(old, &mut fields));
    }

    // The page has only the main fields of the status.
    fields.retain(|path, _| path.starts_with("spec."));
    assert!(fields.is_empty(), "give these a row in docs/policy.md: {:?}", fields.keys());
    if std::env::var_os("TAILCACHE_GENERATE").is_some() {
        fs::write(PAGE, expected).unwrap();
    } else {
        assert!(page == expected, "docs/policy.md has drifted from the types; run `make generate`");
    }
}

#[test]
fn parts_of_the_reference_add_up_to_a_valid_policy() {
    let page = fs::read_to_string(PAGE).unwrap();
    let parts = page.split("```yaml\nspec:\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let (steering, resizing): (Vec<&str>, Vec<&str>) = parts.partition(|part| part.contains("keyPrefix"));
    for spec in [steering.concat(), resizing.concat()] {
        policy_from_yaml(&spec).unwrap();
    }
}
