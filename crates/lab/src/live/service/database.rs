//! What answers a backend's misses.

use std::{sync::Mutex, time::Duration};

use anyhow::Result;
use tokio::{
    sync::Semaphore,
    time::{Instant, sleep_until, timeout_at},
};
use tokio_postgres::{Client, NoTls};

use super::queue::Queue;

pub enum Database {
    Modelled(Mutex<Queue>),
    /// A pool of connections to a real server. A query sleeps there for its time, and returns its value.
    Postgres {
        free: Semaphore,
        idle: Mutex<Vec<Client>>,
    },
}

impl Database {
    pub fn modelled(workers: usize) -> Self {
        Self::Modelled(Mutex::new(Queue::new(workers)))
    }

    pub async fn postgres(url: &str, connections: usize) -> Result<Self> {
        let mut idle = Vec::new();
        for _ in 0..connections {
            let (client, connection) = tokio_postgres::connect(url, NoTls).await?;
            // It ends when the client is dropped.
            tokio::spawn(connection);
            idle.push(client);
        }
        Ok(Self::Postgres { free: Semaphore::new(connections), idle: Mutex::new(idle) })
    }

    /// Returns whether it was answered: a query gives up at the `deadline`, unless PostgreSQL has it by then.
    pub async fn query(&self, work: Duration, size: usize, deadline: Instant) -> Result<bool> {
        match self {
            Self::Modelled(queue) => {
                let done = queue.lock().expect("no holder panics").book(Instant::now(), work, deadline);
                sleep_until(done.unwrap_or(deadline)).await;
                Ok(done.is_some())
            }
            Self::Postgres { free, idle } => {
                let Ok(_permit) = timeout_at(deadline, free.acquire()).await else { return Ok(false) };
                let client = idle.lock().expect("no holder panics").pop().expect("each permit has a connection");
                client
                    .simple_query(&format!("SELECT repeat('x', {size}) FROM pg_sleep({})", work.as_secs_f64()))
                    .await?;
                idle.lock().expect("no holder panics").push(client);
                Ok(true)
            }
        }
    }
}
