//! Loopback ports and addresses that no other test, in this process or another, is given.
//!
//! Binding port 0 and letting go would leave a gap in which someone else takes the port. Instead, a claim is a UDP
//! socket that stays bound until the process ends: the kernel arbitrates, and the TCP port stays free for the server,
//! across its restarts too.

use std::{
    net::{Ipv4Addr, SocketAddr, TcpListener, UdpSocket},
    ops::Range,
    sync::{
        Mutex, PoisonError,
        atomic::{AtomicU32, Ordering},
    },
};

use anyhow::{Context, Result};

/// Below the ports that the kernel gives to outgoing connections.
const PORTS: Range<u32> = 20_000..32_000;
/// The UDP port whose holder owns a whole address.
const ADDRESS_CLAIM_PORT: u16 = 19_999;
const ATTEMPTS: usize = 2_000;

/// A TCP port that is free on 127.0.0.1.
pub fn free_port() -> Result<u16> {
    candidates()
        .map(|n| (PORTS.start + n % (PORTS.end - PORTS.start)) as u16)
        .find(|&port| claim(Ipv4Addr::LOCALHOST, port) && TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok())
        .context("found no free port on 127.0.0.1")
}

/// 127.0.0.1 with a free port.
pub fn free_address() -> Result<SocketAddr> {
    Ok((Ipv4Addr::LOCALHOST, free_port()?).into())
}

/// An address in 127.0.0.0/8 whose ports are all the caller's, like a pod's.
pub fn free_ip() -> Result<Ipv4Addr> {
    let octet = |n: u32| (1 + n % 254) as u8;
    candidates()
        .map(|n| Ipv4Addr::new(127, octet(n / 254 / 254), octet(n / 254), octet(n)))
        .find(|&ip| claim(ip, ADDRESS_CLAIM_PORT))
        .context("found no free address in 127.0.0.0/8, all of which must be routed to loopback, as on Linux")
}

/// Numbers that this process has not tried yet, starting far from where its neighbours start.
fn candidates() -> impl Iterator<Item = u32> {
    static TRIED: AtomicU32 = AtomicU32::new(0);
    let first = std::process::id().wrapping_mul(509);
    std::iter::repeat_with(move || first.wrapping_add(TRIED.fetch_add(1, Ordering::Relaxed))).take(ATTEMPTS)
}

fn claim(ip: Ipv4Addr, port: u16) -> bool {
    static CLAIMS: Mutex<Vec<UdpSocket>> = Mutex::new(Vec::new());
    let hold = |socket| CLAIMS.lock().unwrap_or_else(PoisonError::into_inner).push(socket);
    UdpSocket::bind((ip, port)).map(hold).is_ok()
}
