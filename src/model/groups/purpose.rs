//! What a prefix's words say that its keys are for. Some keys are no cache: their presence and their TTL mean something.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    /// The loss of one logs a user out.
    Logins,
    /// Locks, rate limits, deny lists and checks for duplicates.
    Rules,
    /// As far as its name tells.
    Cache,
}

const LOGINS: [&str; 8] = ["sess", "sid", "phpsessid", "login", "logins", "auth", "oauth", "authcode"];
/// These also count at the end of a word, as in `MWSession`.
const LOGIN_ENDINGS: [&str; 4] = ["session", "sessions", "token", "tokens"];
/// These count at the start of a word.
const RULES: [&str; 15] = [
    "lock",
    "mutex",
    "cooldown",
    "ratelimit",
    "limit",
    "throttl",
    "revo",
    "blacklist",
    "blocklist",
    "deny",
    "idempot",
    "dedup",
    "nonce",
    "unique",
    "otp",
];

impl Purpose {
    pub fn of(prefix: &str) -> Self {
        let prefix = prefix.to_lowercase();
        let words = || prefix.split(|it: char| !it.is_alphabetic());
        if words().any(|word| LOGINS.contains(&word) || LOGIN_ENDINGS.iter().any(|ending| word.ends_with(ending))) {
            Self::Logins
        } else if words().any(|word| word == "rate" || RULES.iter().any(|start| word.starts_with(start))) {
            Self::Rules
        } else {
            Self::Cache
        }
    }
}
