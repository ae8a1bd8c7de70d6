//! What it takes to log in, and where that is given.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use super::problem::{Problem, Reason};
use super::spec::SecretRef;

/// The label by which a Secret lets the operator read it.
pub const READABLE: &str = "tailcache.dev/readable";

/// The credentials behind each reference in a policy.
#[derive(Clone, Debug, Default)]
pub struct Secrets(BTreeMap<SecretRef, Arc<Credentials>>);

impl Secrets {
    /// No reference gives no credentials.
    pub fn get(&self, reference: &Option<SecretRef>) -> Arc<Credentials> {
        reference.as_ref().and_then(|reference| self.0.get(reference)).cloned().unwrap_or_default()
    }

    pub fn insert(&mut self, reference: SecretRef, credentials: Arc<Credentials>) {
        self.0.insert(reference, credentials);
    }
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Credentials {
    pub username: Option<String>,
    pub password: Option<String>,
    pub token: Option<String>,
    pub ca: Option<String>,
    pub certificate: Option<String>,
    pub key: Option<String>,
    pub origin: Origin,
}

/// Where credentials are given, and so where they are to be mended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Secret,
    /// Those of `tailcache size`, with its URLs and environment.
    Flags,
}

/// What a server has found wrong with credentials.
#[derive(Clone, Copy, Debug)]
pub enum Lack {
    RedisPassword,
    MemcachedLogin,
    RightLogin,
    /// It has no users, and was given one.
    NoUser,
    Ca,
    ClientCertificate,
    ServerName,
}

impl Origin {
    pub fn cure(self, lack: Lack) -> &'static str {
        let (in_a_secret, by_flags) = match lack {
            Lack::RedisPassword => {
                ("name a Secret with its password in secretRef", "set REDISCLI_AUTH, or pass --askpass")
            }
            Lack::MemcachedLogin => {
                ("name a Secret with username and password in secretRef", "pass --user, and set MEMCACHED_AUTH")
            }
            Lack::RightLogin => ("check the Secret's username and password", "check the user and the password"),
            Lack::NoUser => ("take username out of the Secret", "give none"),
            Lack::Ca => ("put its CA in the Secret's ca.crt", "pass its CA as --cacert"),
            Lack::ClientCertificate => ("check the Secret's tls.crt and tls.key", "check --cert and --key"),
            Lack::ServerName => {
                ("dial that name, or for a cache set serverName", "dial that name, or pass it as --sni")
            }
        };
        if self == Self::Secret { in_a_secret } else { by_flags }
    }
}

impl Credentials {
    /// Picks our keys out of a Secret's data, which `lookup` gives.
    pub fn from_secret(reference: &SecretRef, lookup: impl Fn(&str) -> Option<Vec<u8>>) -> Result<Self, Problem> {
        let invalid = |what: String| Reason::InvalidSpec.because(format!("Secret {} {what}", reference.name));
        let text = |key: &str| match lookup(key).map(String::from_utf8) {
            None => Ok(None),
            // `echo` and editors end a file with a newline that is no part of the password.
            Some(Ok(value)) => Ok(Some(value.trim_end_matches(['\r', '\n']).to_owned())),
            Some(Err(_)) => Err(invalid(format!("has a {key} that is not UTF-8 text"))),
        };
        let credentials = Self {
            username: text("username")?,
            password: text(reference.password_key.as_deref().unwrap_or("password"))?,
            token: text("token")?,
            ca: text("ca.crt")?,
            certificate: text("tls.crt")?,
            key: text("tls.key")?,
            origin: Origin::Secret,
        };
        if let (Some(key), None) = (&reference.password_key, &credentials.password) {
            return Err(invalid(format!("has no key {key}; correct passwordKey")));
        }
        if credentials.certificate.is_some() != credentials.key.is_some() {
            return Err(invalid("has only one of tls.crt and tls.key; add the other".into()));
        }
        if credentials == Self::default() {
            return Err(invalid("has none of the keys password, token, ca.crt and tls.crt; set passwordKey".into()));
        }
        Ok(credentials)
    }
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Credentials").finish_non_exhaustive()
    }
}
