//! The one way by which text from elsewhere reaches a terminal or a YAML file. It stays text there: it cannot move the
//! cursor, begin a line, or turn the reading direction round.

use std::fmt::{Display, Write as _};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// Shows what is not plain as `\n` or `\u{1b}`. Doing so twice changes nothing more.
pub fn line(text: impl Display) -> String {
    escaped(&text.to_string(), |line, character| line.extend(character.escape_default()))
}

/// A copy in which every string is a [`line`].
pub fn fields<T: Serialize + DeserializeOwned>(object: &T) -> T {
    fn visit(value: &mut Value) {
        match value {
            Value::String(text) => *text = line(&text),
            Value::Array(items) => items.iter_mut().for_each(visit),
            Value::Object(fields) => fields.values_mut().for_each(visit),
            _ => {}
        }
    }
    let mut value = serde_json::to_value(object).expect("our types have no keys but strings");
    visit(&mut value);
    serde_json::from_value(value).expect("text that had to be escaped was free text")
}

/// One line that JSON and YAML parsers both read as the same value.
pub fn json(value: impl Serialize) -> String {
    let text = serde_json::to_string(&value).expect("our types have no keys but strings");
    escaped(&text, |json, character| _ = write!(json, "\\u{:04x}", u32::from(character)))
}

/// Prints a line such as `error: …` on standard error.
pub fn remark(kind: &str, text: impl Display) {
    eprintln!("{kind}: {}", line(text));
}

fn escaped(text: &str, escape: impl Fn(&mut String, char)) -> String {
    let mut plain = String::with_capacity(text.len());
    text.chars().for_each(|it| if is_plain(it) { plain.push(it) } else { escape(&mut plain, it) });
    plain
}

fn is_plain(character: char) -> bool {
    let ends_a_line = matches!(character, '\u{2028}' | '\u{2029}');
    let sets_direction =
        matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let is_not_for_yaml = matches!(character, '\u{feff}' | '\u{fffe}' | '\u{ffff}');
    !(character.is_control() || ends_a_line || sets_direction || is_not_for_yaml)
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOSTILE: &str = "é\u{1b}[2J\n\u{7f}\u{85}\u{9b} \u{2028} \u{202e}\u{feff}\"\\🦀";

    #[test]
    fn line_has_only_plain_characters_and_keeps_those() {
        let shown = line(HOSTILE);
        assert_eq!(shown, r#"é\u{1b}[2J\n\u{7f}\u{85}\u{9b} \u{2028} \u{202e}\u{feff}"\🦀"#);
        assert_eq!(fields(&vec![shown.clone(), HOSTILE.to_owned()]), [shown.clone(), shown]);
    }

    #[test]
    fn json_is_plain_and_is_read_back_as_the_same_value() {
        let written = json([HOSTILE]);
        assert!(written.chars().all(is_plain), "{written:?}");
        assert_eq!(serde_json::from_str::<Vec<String>>(&written).unwrap(), [HOSTILE]);
        assert_eq!(serde_saphyr::from_str::<Vec<String>>(&written).unwrap(), [HOSTILE]);
    }
}
