//! Talking to many caches side by side, but not to all at once.

use futures::StreamExt;
use futures::stream::FuturesUnordered;

/// How many caches one policy talks to at once.
pub const CONCURRENCY: usize = 256;

/// Does the `work` for every item, with at most `width` under way at a time. Results come in the order of their ending.
pub async fn in_turns<I: Iterator, F: Future>(
    width: usize,
    mut items: I,
    mut work: impl FnMut(I::Item) -> F,
) -> Vec<F::Output> {
    let (mut running, mut results) = (FuturesUnordered::new(), Vec::new());
    loop {
        while running.len() < width
            && let Some(item) = items.next()
        {
            running.push(work(item));
        }
        let Some(result) = running.next().await else { return results };
        results.push(result);
    }
}
