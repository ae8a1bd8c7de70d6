//! A sampler's or a keeper's connection to a Redis, and the commands that it may send. docs/commands.md lists them.

use std::time::Duration;

use redis::{Cmd, Value, cmd};
use tokio::time::Instant;

use super::connection::Connection;
use super::snapshot::Report;
use crate::api::Problem;
use crate::cache::endpoint::Endpoint;
use crate::cache::link::{Protocol, within};
use crate::cache::sampler::{Failure, NoCurve};

/// A command, and the ACL rule that allows it.
pub type Command = (&'static str, &'static str);
pub const SCAN: Command = ("SCAN", "+scan");
const SELECT: Command = ("SELECT", "+select");
pub const IDLE_TIME: Command = ("OBJECT IDLETIME", "+object|idletime");
pub const FREQUENCY: Command = ("OBJECT FREQ", "+object|freq");
pub const SIZE: Command = ("MEMORY USAGE", "+memory|usage");
pub const TTL: Command = ("TTL", "+ttl");
pub const TOUCH: Command = ("TOUCH", "+touch");
pub const KEYS_IN_SLOT: Command = ("CLUSTER COUNTKEYSINSLOT", "+cluster|countkeysinslot");

/// What it takes a server to wake up, read a request and answer it.
const LEAST_SERVER_TIME: Duration = Duration::from_micros(60);

pub struct Session {
    endpoint: Endpoint,
    /// With its selected database. It is taken out for each exchange, so that a late reply is never taken for the next one's.
    connection: Option<(Connection, u32)>,
    /// Of the server that last answered.
    run_id: Option<String>,
    /// The quickest so far.
    pub round_trip: Duration,
    /// The quickest that any reply has begun, which is taken for the network's part of each wait.
    shortest_wait: Duration,
    /// The time that the server has spent on our commands, or made them wait.
    pub server_time: Duration,
    /// Redis counts `OBJECT`, `TTL` and `TOUCH` as lookups.
    own_hits: u64,
    own_misses: u64,
}

impl Session {
    /// It connects at the first report.
    pub fn new(endpoint: Endpoint) -> Self {
        Self {
            endpoint,
            connection: None,
            run_id: None,
            round_trip: Duration::MAX,
            shortest_wait: Duration::MAX,
            server_time: Duration::ZERO,
            own_hits: 0,
            own_misses: 0,
        }
    }

    pub fn own_lookups(&self) -> u64 {
        self.own_hits + self.own_misses
    }

    /// The next report dials anew, and may reach another server.
    pub fn hang_up(&mut self) {
        self.connection = None;
    }

    pub async fn report(&mut self) -> Result<Report, Problem> {
        // An idle timeout or a failover closes a connection without our noticing.
        let was_connected = self.connection.is_some();
        match self.ask_for_report().await {
            Err(_) if was_connected => self.ask_for_report().await,
            report => report,
        }
    }

    async fn ask_for_report(&mut self) -> Result<Report, Problem> {
        let (mut connection, database) = match self.connection.take() {
            Some(kept) => kept,
            None => {
                // It may now be another server, at another distance.
                self.shortest_wait = Duration::MAX;
                (within(self.endpoint.timeout, Box::pin(Connection::connect(&self.endpoint))).await??, 0)
            }
        };
        let asked = Instant::now();
        let mut report = within(self.endpoint.timeout, Report::ask(&mut connection)).await??;
        (report.snapshot.counts.own_hits, report.snapshot.counts.own_misses) = (self.own_hits, self.own_misses);
        self.round_trip = self.round_trip.min(asked.elapsed());
        self.endpoint.host.check_run(self.run_id.as_deref(), &report.snapshot.run_id, report.uptime).await?;
        report.snapshot.run_id.clone_into(self.run_id.get_or_insert_default());
        self.connection = Some((connection, database));
        Ok(report)
    }

    /// Sends a command once for each of the `arguments`, all at once.
    pub async fn ask(
        &mut self,
        database: u32,
        command: Command,
        arguments: impl IntoIterator<Item = impl redis::ToRedisArgs>,
    ) -> Result<Vec<Value>, Failure> {
        let words: Vec<&str> = command.0.split(' ').collect();
        let commands: Vec<Cmd> = arguments.into_iter().map(|it| Cmd::new().arg(&words).arg(it).clone()).collect();
        let (mut connection, selected) = self.connection.take().ok_or(Failure::Passing(NoCurve::Disturbed))?;
        if selected != database {
            let select = [cmd(SELECT.0).arg(database).clone()];
            check(SELECT, &within(self.endpoint.timeout, connection.pipeline(&select)).await??)?;
        }
        let (replies, waited) = within(self.endpoint.timeout, connection.timed_pipeline(&commands)).await??;
        self.connection = Some((connection, database));
        if !replies.is_empty() {
            self.shortest_wait = self.shortest_wait.min(waited);
            self.server_time += waited - self.shortest_wait + LEAST_SERVER_TIME;
        }
        check(command, &replies)?;
        Ok(replies)
    }

    /// For a command that Redis counts as a lookup.
    pub async fn look_up(
        &mut self,
        database: u32,
        command: Command,
        names: &[impl AsRef<[u8]> + Sync],
    ) -> Result<Vec<Value>, Failure> {
        let replies = self.ask(database, command, names.iter().map(AsRef::as_ref).collect::<Vec<_>>()).await?;
        // `TTL` answers -2 for a key that has gone, and `OBJECT` nil.
        let gone = if command == TOUCH { 0 } else { -2 };
        for reply in &replies {
            self.own_hits += u64::from(matches!(reply, Value::Int(number) if *number > gone));
            self.own_misses += u64::from(*reply == Value::Nil || *reply == Value::Int(gone));
        }
        Ok(replies)
    }
}

/// A refusal's own words may have a key's name in them, so they go no further.
fn check((command, right): Command, replies: &[Value]) -> Result<(), Failure> {
    for reply in replies {
        let Value::ServerError(refusal) = reply else { continue };
        match refusal.code() {
            // The key's slot is on its way to another node.
            "MOVED" | "ASK" | "TRYAGAIN" => {}
            "LOADING" | "BUSY" | "MASTERDOWN" | "CLUSTERDOWN" => return Err(Failure::Passing(NoCurve::Disturbed)),
            "NOPERM" => {
                let is_for_a_key = refusal.details().is_some_and(|text| text.contains("to access"));
                return Err(Failure::Lasting(NoCurve::Denied {
                    command,
                    right: if is_for_a_key { "~*" } else { right },
                }));
            }
            _ => return Err(Failure::Lasting(NoCurve::Refused(command))),
        }
    }
    Ok(())
}

pub fn figure(reply: &Value) -> Option<u32> {
    if let Value::Int(number @ 0..) = *reply { Some(number.try_into().unwrap_or(u32::MAX)) } else { None }
}
