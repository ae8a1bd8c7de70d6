//! Progress of long runs, on standard error when that is a terminal.

use indicatif::{ProgressBar, ProgressStyle};

pub fn bar(steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:40} {percent}%, {eta} left").expect("the template is valid");
    ProgressBar::new(steps as u64).with_style(style)
}
