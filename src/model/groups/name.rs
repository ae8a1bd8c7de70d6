//! A key's name with everything masked that looks like an id, an address or a token.

use std::sync::Arc;

/// These end a segment of a name. An e-mail address or a token is within one segment, so it can be masked whole.
const SEGMENT_ENDS: [char; 12] = [':', '/', '|', '{', '}', '#', '=', '?', '&', ',', ';', ' '];
/// These end a word within a segment. A prefix may end at all but the dash.
const WORD_ENDS: [char; 3] = ['.', '_', '-'];
const MASK: char = '*';
/// So many bytes of a name are looked at.
const LONGEST_NAME: usize = 200;

/// How keys are put in groups.
#[derive(Clone, Debug)]
pub enum Naming {
    /// By the beginnings that many names share.
    Automatic,
    /// By the longest of these prefixes that a name has.
    Given(Arc<[String]>),
}

/// What decides a key's group: its masked name, or its given prefix. It may be a whole name, so it is never shown.
pub type Label = Box<str>;

impl Naming {
    pub fn label(&self, name: &[u8]) -> Label {
        match self {
            Self::Automatic => masked(name).into(),
            Self::Given(prefixes) => {
                let matching = prefixes.iter().filter(|prefix| name.starts_with(prefix.as_bytes()));
                matching.max_by_key(|prefix| prefix.len()).map_or("", String::as_str).into()
            }
        }
    }
}

/// One level of a label, such as `user:`, `page*/` or `*`.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub text: &'a str,
    /// The text before its mask or its separator.
    pub word: &'a str,
    /// It is empty at the end of a label, and where a word follows a mask directly.
    pub separator: &'a str,
}

impl<'a> Part<'a> {
    /// The first part of a label, and the rest of the label.
    pub fn first_of(label: &'a str) -> Option<(Self, &'a str)> {
        let is_separator = |it: char| it != '-' && (SEGMENT_ENDS.contains(&it) || WORD_ENDS.contains(&it));
        let word = &label[..label.find(|it| it == MASK || is_separator(it)).unwrap_or(label.len())];
        let start = word.len() + usize::from(label[word.len()..].starts_with(MASK));
        let (text, rest) = label.split_at(start + usize::from(label[start..].starts_with(is_separator)));
        (!text.is_empty()).then_some((Self { text, word, separator: &text[start..] }, rest))
    }

    pub fn is_masked(self) -> bool {
        self.text.contains(MASK)
    }

    /// With the number masked that its word ends in, if it ends in one.
    pub fn without_number(self) -> Option<String> {
        let stem = self.word.trim_end_matches(|it: char| it.is_ascii_digit());
        (stem != self.word).then(|| format!("{stem}{MASK}{}", self.separator))
    }
}

/// For a `part` that is the start of an id such as `alice.smith:`, and what follows it: a mask for the whole segment, and
/// what follows that.
pub fn mask_segment<'a>(part: Part, rest: &'a str) -> (String, &'a str) {
    match rest.find(SEGMENT_ENDS) {
        _ if part.separator.contains(SEGMENT_ENDS) => (format!("{MASK}{}", part.separator), rest),
        Some(end) => (format!("{MASK}{}", &rest[end..=end]), &rest[end + 1..]),
        None => (MASK.into(), ""),
    }
}

fn masked(name: &[u8]) -> String {
    let text = String::from_utf8_lossy(&name[..name.len().min(LONGEST_NAME)]);
    // A segment that was cut may be the start of an address.
    let end = if name.len() > LONGEST_NAME { text.rfind(SEGMENT_ENDS).map_or(0, |at| at + 1) } else { text.len() };
    let mut label = String::with_capacity(end);
    let segments: Vec<&str> = text[..end].split_inclusive(SEGMENT_ENDS).collect();
    for run in segments.chunk_by(|one, next| may_be_of_ipv6(one) && may_be_of_ipv6(next)) {
        for segment in run {
            let body = segment.strip_suffix(SEGMENT_ENDS).unwrap_or(segment);
            push_segment(&mut label, if run.len() >= 4 { "*" } else { body });
            label += &segment[body.len()..];
        }
    }
    label
}

fn may_be_of_ipv6(segment: &str) -> bool {
    let digits = segment.strip_suffix(':').unwrap_or(segment);
    digits.len() <= 4 && digits.bytes().all(|it| it.is_ascii_hexdigit())
}

fn push_segment(label: &mut String, segment: &str) {
    let is_binary = |it: char| it.is_control() || it == char::REPLACEMENT_CHARACTER;
    if segment.contains(['@', '%', MASK]) {
        push_mask(label);
    } else if segment.len() == 1 && segment.starts_with(|it: char| it.is_ascii_digit()) {
        // It may be a version, as in Django's `:1:`. The tree masks it if other numbers stand in its place.
        label.push_str(segment);
    } else if let Some((_, text)) = segment.rsplit_once(is_binary) {
        // Java's serializer puts a binary header before a name that is text.
        push_mask(label);
        if text.len() >= 4 {
            push_words(label, text);
        }
    } else {
        push_words(label, segment);
    }
}

fn push_words(label: &mut String, segment: &str) {
    let mut follows_an_id = false;
    for piece in segment.split_inclusive(WORD_ENDS) {
        let word = piece.strip_suffix(WORD_ENDS).unwrap_or(piece);
        // A token may have separators in it, so only what is plainly a word is trusted after one.
        let is_plain = word.len() >= 3 && word.bytes().all(|it| it.is_ascii_lowercase());
        if !is_id(word) && (is_plain || !follows_an_id) {
            label.push_str(word);
        } else {
            let stem = word.trim_end_matches(|it: char| it.is_ascii_digit());
            if !follows_an_id && stem != word && stem.chars().all(char::is_alphabetic) && !is_id(stem) {
                label.push_str(stem);
            }
            push_mask(label);
            follows_an_id = true;
        }
        label.push_str(&piece[word.len()..]);
    }
}

/// Several ids in a row get one mask. But `user*:` keeps its separator, so that it is like `user7:`.
fn push_mask(label: &mut String) {
    let in_this_segment = label.strip_suffix(WORD_ENDS).unwrap_or(label).strip_suffix(MASK);
    let in_the_last = label.strip_suffix(SEGMENT_ENDS).and_then(|it| it.strip_suffix(MASK));
    if let Some(before) = in_this_segment.or(in_the_last.filter(|it| !it.ends_with(char::is_alphabetic))) {
        label.truncate(before.len());
    }
    label.push(MASK);
}

fn is_id(word: &str) -> bool {
    let is_hex = word.len() >= 8 && word.bytes().all(|it| it.is_ascii_hexdigit());
    is_hex || if word.contains(|it: char| it.is_ascii_digit()) { !is_numbered_word(word) } else { looks_random(word) }
}

/// Such as `v2`, `oauth2` and `i18n`.
fn is_numbered_word(word: &str) -> bool {
    let after_letters = word.trim_start_matches(char::is_alphabetic);
    let number = after_letters.trim_end_matches(|it: char| it.is_ascii_lowercase());
    after_letters != word && word.len() <= 12 && number.len() <= 2 && number.bytes().all(|it| it.is_ascii_digit())
}

/// Unlike a word such as `SqlBlobStore`, random letters have few vowels, or change case all the time.
fn looks_random(word: &str) -> bool {
    let (bytes, length) = (word.as_bytes(), word.len());
    let vowels = bytes.iter().filter(|it| b"aeiouyAEIOUY".contains(it)).count();
    let humps = bytes.windows(2).filter(|pair| pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase()).count();
    word.is_ascii() && (length >= 32 || length >= 12 && (vowels * 5 < length || humps * 5 > length))
}
