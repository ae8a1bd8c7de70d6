//! Caches by URL, and logging in to them as `redis-cli` does.
//!
//! A URL may have a password in it, so no message repeats one.

use std::env;
use std::path::PathBuf;
use std::sync::Arc;

use console::Term;
use percent_encoding::percent_decode_str;
use reqwest::Url;

use crate::analysis::size::{Target, Targets};
use crate::api::{Address, Credentials, Engine, Origin, Server};
use crate::cli::text;
use crate::tls;

#[derive(clap::Args)]
pub struct Login {
    /// The user, unless a URL has one. The password comes from the URL, --askpass, REDISCLI_AUTH or MEMCACHED_AUTH
    #[arg(long, value_name = "NAME", conflicts_with = "file")]
    user: Option<String>,
    /// Ask for the password
    #[arg(long, conflicts_with = "file")]
    askpass: bool,
    /// Speak TLS to every URL, as to one with rediss://
    #[arg(long, requires = "urls")]
    tls: bool,
    /// The CA to trust, in place of the system's
    #[arg(long, value_name = "FILE", conflicts_with = "file")]
    cacert: Option<PathBuf>,
    /// A client certificate
    #[arg(long, value_name = "FILE", requires = "key", conflicts_with = "file")]
    cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// The name in the server's certificate, where that is not the host
    #[arg(long, value_name = "NAME", conflicts_with = "file")]
    pub sni: Option<String>,
}

/// What the flags say, once their files and the terminal have been read.
pub struct Given(Credentials);

impl Login {
    pub fn read(&self) -> Result<Given, String> {
        let file = |path: &Option<PathBuf>| {
            let read = |path: &PathBuf| text::read(path, 4).map_err(|why| format!("{}: {why}", path.display()));
            path.as_ref().map(read).transpose()
        };
        let mut credentials = Credentials {
            username: self.user.clone(),
            ca: file(&self.cacert)?,
            certificate: file(&self.cert)?,
            key: file(&self.key)?,
            origin: Origin::Flags,
            ..Credentials::default()
        };
        if credentials.ca.is_some() || credentials.key.is_some() {
            let complaint = "--cacert and --cert must be PEM certificates, and --key the PEM key that goes with --cert";
            tls::client_config(&credentials).map_err(|_| complaint)?;
        }
        if self.askpass {
            credentials.password = Some(ask_for_password().map_err(|error| format!("--askpass: {error}"))?);
        }
        Ok(Given(credentials))
    }
}

impl Given {
    pub fn credentials_for(&self, engine: Engine) -> Credentials {
        let variables: &[&str] = match engine {
            Engine::Redis => &["REDISCLI_AUTH", "VALKEYCLI_AUTH"],
            Engine::Memcached => &["MEMCACHED_AUTH"],
        };
        let in_environment = || variables.iter().filter_map(|name| env::var(name).ok()).find(|it| !it.is_empty());
        Credentials { password: self.0.password.clone().or_else(in_environment), ..self.0.clone() }
    }
}

/// From a terminal with no echo, or else a line of standard input.
fn ask_for_password() -> std::io::Result<String> {
    use std::io::{IsTerminal, stdin};
    let term = Term::stderr();
    if !stdin().is_terminal() || !term.is_term() {
        return stdin().lines().next().unwrap_or_else(|| Err(std::io::Error::other("standard input is empty")));
    }
    term.write_str("Password: ")?;
    term.read_secure_line()
}

pub fn targets(urls: &[String], login: Login) -> Result<Targets, String> {
    let given = login.read()?;
    let target = |(index, url): (usize, &String)| {
        target(url, &login, &given).map_err(|why| format!("URL {} of {}: {why}", index + 1, urls.len()))
    };
    Ok(Targets { targets: urls.iter().enumerate().map(target).collect::<Result<_, _>>()?, failures: Vec::new() })
}

fn target(text: &str, login: &Login, given: &Given) -> Result<Target, &'static str> {
    const FORM: &str = "write it as redis://HOST:PORT, rediss://HOST:PORT or memcached://HOST:PORT, with any \
                        special character in a password as %XX";
    let url = Url::parse(text).map_err(|_| FORM)?;
    let (engine, mut tls) = match url.scheme() {
        "redis" | "valkey" => (Engine::Redis, login.tls),
        "rediss" | "valkeys" => (Engine::Redis, true),
        "memcached" => (Engine::Memcached, login.tls),
        _ => return Err(FORM),
    };
    // A limit is for all databases, so the number of one is let pass. Anything else may be the rest of a password.
    let is_database = url.path().trim_matches('/').bytes().all(|byte| byte.is_ascii_digit());
    if !is_database || url.fragment().is_some() || url.query().is_some_and(|query| query.contains('@')) {
        return Err(FORM);
    }
    // Client libraries take many parameters. To pass one over could send the password in the clear.
    for (name, value) in url.query_pairs() {
        let is_for_tls = ["ssl", "tls"].contains(&name.to_ascii_lowercase().as_str());
        match value.to_ascii_lowercase().as_str() {
            "true" | "1" | "yes" if is_for_tls => tls = true,
            "false" | "0" | "no" if is_for_tls && !tls => {}
            _ if is_for_tls => {
                return Err("its ssl or tls must be true or false, and must agree with rediss:// and --tls");
            }
            _ => {
                return Err(
                    "it has a parameter other than ssl or tls; take that out, and see --help for logins and certificates",
                );
            }
        }
    }
    let host = url.host_str().filter(|host| !host.is_empty()).ok_or(FORM)?.trim_matches(['[', ']']);
    let port = url.port().unwrap_or(engine.default_port());

    let decode = |part: &str| percent_decode_str(part).decode_utf8().map(String::from).map_err(|_| FORM);
    let (user, password) = match (url.username(), url.password()) {
        // As in redis-cli, one word before the @ is the password.
        (word, None) if !text.contains(":@") => ("", word),
        (user, password) => (user, password.unwrap_or_default()),
    };
    let mut credentials = given.credentials_for(engine);
    for (field, part) in [(&mut credentials.username, user), (&mut credentials.password, password)] {
        if !part.is_empty() {
            *field = Some(decode(part)?);
        }
    }
    if credentials.username.is_some() && credentials.password.is_none() {
        return Err("it has a user but no password; set REDISCLI_AUTH or MEMCACHED_AUTH, or pass --askpass");
    }
    let server = Server { engine, port, tls, server_name: login.sni.clone(), keeps_freed_memory: false, secret: None };
    Ok(Target::at(Address { host: host.to_ascii_lowercase(), port }, server, Arc::new(credentials)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<String, &'static str> {
        let login = Login { user: None, askpass: false, tls: false, cacert: None, cert: None, key: None, sni: None };
        let given = Given(Credentials { password: Some("given".into()), ..Credentials::default() });
        let Target { name, endpoint, .. } = target(url, &login, &given)?;
        let Credentials { username, password, .. } = (*endpoint.credentials).clone();
        Ok(format!("{name} {} {} {}", endpoint.server.tls, username.unwrap_or_default(), password.unwrap_or_default()))
    }

    #[test]
    fn urls_are_read_as_redis_cli_reads_them() {
        for (url, read) in [
            ("redis://Cache", "cache:6379 false  given"),
            ("rediss://[::1]:7000/3", "[::1]:7000 true  given"),
            ("redis://secret@cache", "cache:6379 false  secret"),
            ("valkey://:p%40ss@cache/", "cache:6379 false  p@ss"),
            ("redis://sre:@cache?ssl=True", "cache:6379 true sre given"),
            ("memcached://sre:secret@cache", "cache:11211 false sre secret"),
        ] {
            assert_eq!(parse(url).as_deref(), Ok(read));
        }
    }

    #[test]
    fn part_of_a_password_is_never_taken_for_a_host() {
        for url in ["redis://:pa/ss@cache", "redis://pa#ss@cache", "redis://sre:12?ss@cache", "cache:6379", "redis://"]
        {
            assert!(parse(url).is_err(), "{url}");
        }
    }
}
