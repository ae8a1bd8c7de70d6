//! Synthetic pages, of 42 kB of text on average. They are the same in every run.

use rand::{Rng, SeedableRng, rngs::StdRng, seq::IndexedRandom};

pub fn title(page: usize) -> String {
    format!("Page_{page}")
}

/// In MediaWiki's export format.
pub fn dump(pages: usize, author: &str) -> String {
    let mut random = StdRng::seed_from_u64(0);
    let words: Vec<String> = (0..3000).map(|_| word(&mut random)).collect();
    let page = |page: usize| {
        let text: String = (0..random.random_range(4..=32)).map(|_| section(&words, &mut random)).collect();
        format!(
            "<page><title>{}</title><revision><timestamp>2020-01-01T00:00:00Z</timestamp>\
             <contributor><username>{author}</username></contributor><text>{text}</text></revision></page>",
            title(page)
        )
    };
    format!("<mediawiki>{}</mediawiki>", (0..pages).map(page).collect::<String>())
}

fn word(random: &mut StdRng) -> String {
    (0..random.random_range(2..=9)).map(|_| random.random_range('a'..='z')).collect()
}

fn section(words: &[String], random: &mut StdRng) -> String {
    let mut phrase = |length: usize| words.choose_multiple(random, length).cloned().collect::<Vec<_>>().join(" ");
    format!("== {} ==\n{}.\n\n{}.\n\n{}.\n\n", phrase(2), phrase(120), phrase(120), phrase(120))
}
