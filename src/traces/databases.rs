//! Telling apart the databases of one kind that one service calls.

use std::fmt::Write;

use super::facts::Facts;
use super::names::{Name, Names, clipped};
use crate::hosts;

/// Further ones share the name of their kind.
const MAX_DATABASES: usize = 32;

#[derive(Default)]
pub struct Databases(Vec<Database>);

/// Its parts are empty or zero until some span gives them.
struct Database {
    host: String,
    database: String,
    port: u16,
    name: Name,
}

impl Databases {
    pub fn name(&self, place: usize) -> Name {
        self.0[place].name
    }

    /// Which one a span calls, or `None` if it says too little to tell.
    pub fn place(&mut self, facts: &Facts, kind: Name, names: &mut Names) -> Option<usize> {
        let (address, port) = facts.best_address().unwrap_or_default();
        let host = server_name(address, names.text(kind));
        // The conventions let a span leave out the usual port.
        let port = if port == 0 && !address.is_empty() { usual_port(names.text(kind)) } else { port };
        // Redis's numbered databases share one server's memory.
        let database = facts.database.text().map(|namespace| database_in(namespace, names.text(kind)));
        let database = database.filter(|name| name.parse::<u32>().is_err()).map_or("", clipped);

        // Among several servers, a bare IP address is no reason to pick one that has a name.
        let is_stranger = host.is_empty() && !address.is_empty() && database.is_empty() && self.0.len() > 1;
        let agree = |known: &str, given: &str| known.is_empty() || given.is_empty() || known == given;
        let fits = |known: &Database| {
            (if is_stranger { known.host.is_empty() } else { agree(&known.host, host) })
                && agree(&known.database, database)
                && (known.port == 0 || port == 0 || known.port == port)
        };
        let has_the_host = self.0.iter().any(|known| known.host == host && fits(known));
        let mut fitting =
            self.0.iter().enumerate().filter(|(_, known)| fits(known) && (known.host == host || !has_the_host));
        let (place, mut is_news) = match (fitting.next(), fitting.next()) {
            (Some((place, _)), None) => (place, false),
            (None, _) if self.0.len() < MAX_DATABASES => {
                self.0.push(Database { host: String::new(), database: String::new(), port, name: kind });
                (self.0.len() - 1, true)
            }
            _ => return None,
        };

        let known = &mut self.0[place];
        for (part, given) in [(&mut known.host, host), (&mut known.database, database)] {
            if part.len() < given.len() {
                (*part, is_news) = (given.to_owned(), true);
            }
        }
        is_news |= known.port < port;
        known.port = known.port.max(port);
        if is_news && self.0.len() > 1 {
            for place in 0..self.0.len() {
                self.0[place].name = names.get(&self.spell(&self.0[place], names.text(kind)));
            }
        }
        Some(place)
    }

    /// Its kind and its host, and then its database and its port if they set it apart from another on that host.
    fn spell(&self, one: &Database, kind: &str) -> String {
        let mut name = kind.to_owned();
        let mut on_its_host = self.0.iter().filter(|other| other.host == one.host);
        let needs_database = one.host.is_empty() || on_its_host.clone().any(|other| other.database != one.database);
        for part in [&*one.host, if needs_database { &*one.database } else { "" }] {
            if !part.is_empty() {
                let _ = write!(name, "/{part}");
            }
        }
        if on_its_host.any(|other| other.database == one.database && other.port != one.port) {
            let _ = write!(name, "/{}", one.port);
        }
        name
    }
}

/// Each kind joins other things to the database's name with bars.
fn database_in<'a>(namespace: &'a str, kind: &str) -> &'a str {
    let part = |place: usize| namespace.split('|').nth(place).unwrap_or(namespace);
    match kind {
        // `instance|database`, where two instances are two servers.
        "microsoft.sql_server" | "mssql" => namespace,
        // `instance|database|service`, where the instances serve the same data.
        "oracle" | "oracle.db" => part(1),
        // `database|schema`
        _ => part(0),
    }
}

/// What the replicas at `host` have in common, which is nothing if it is an IP address.
fn server_name<'a>(host: &'a str, kind: &str) -> &'a str {
    let name = clipped(hosts::without_pod(host));
    match kind {
        _ if hosts::is_address(host) => "",
        // Their drivers name the member that answered, as in `shop-shard-00-02`.
        "cassandra" | "elasticsearch" | "mongodb" | "opensearch" => {
            hosts::first_label(name).trim_end_matches(|last: char| last.is_ascii_digit() || last == '-')
        }
        _ => name,
    }
}

fn usual_port(kind: &str) -> u16 {
    match kind {
        "mariadb" | "mysql" => 3306,
        "memcached" => 11211,
        "mongodb" => 27017,
        "postgresql" => 5432,
        "redis" | "valkey" => 6379,
        _ => 0,
    }
}
