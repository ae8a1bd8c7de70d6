//! What each span says of its callee, and the names that tell a service's callees apart.
//!
//! Some names depend on what else a service has been seen to call, so they are made when they are asked for.

use foldhash::HashMap;

use super::databases::Databases;
use super::facts::Facts;
use super::names::{Name, Names, clipped};
use super::proxies;
use super::span::{CalleeId, Kind, Role, Service};
use crate::hosts;

/// Further paths on one port share the port's name.
const MAX_RESOURCES: usize = 32;
const UNKNOWN: CalleeId = CalleeId(0);
const OTHER: CalleeId = CalleeId(1);

pub struct Callees {
    capacity: usize,
    all: Vec<Callee>,
    ids: HashMap<Callee, CalleeId>,
    /// By host: the one port that it has been called on, or `None` if its name alone does not tell its callees apart.
    ports: HashMap<Name, Option<u16>>,
    /// By caller and service: the one namespace that it has been called in, or `None` if there are several.
    namespaces: HashMap<(Service, Name), Option<Name>>,
    /// By caller and kind of database.
    databases: HashMap<(Service, Name), Databases>,
    /// By caller and port.
    pods: HashMap<(Service, u16), Vec<Pods>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Callee {
    /// What the span states, word for word. Rules match this too.
    pub stated: Clue,
    /// The best that can be made of the span.
    pub best: Clue,
}

/// From the least telling to the most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Clue {
    Nothing,
    /// A proxy beyond which nothing is known.
    Proxy(Name),
    /// One of the [`Pods`] at this `place` in the caller's list for the port.
    Address {
        caller: Service,
        port: u16,
        place: usize,
    },
    /// A name that is no host's, such as that of a gRPC service.
    Hint(Name),
    /// The sidecar of an application that sends no spans.
    Sidecar(Name),
    Host(Name, u16),
    /// A kind of database or of message broker, and which of the caller's [`Databases`] of that kind.
    System {
        caller: Service,
        kind: Name,
        place: Option<usize>,
    },
    /// The name that the callee gives itself in its own spans, and its namespace.
    Traced(Name, Name),
    /// `peer.service`, which somebody has set for this purpose, and its namespace.
    Declared(Name, Name),
}

/// The IP addresses that a service calls on one port with one kind of path. They are taken for replicas.
struct Pods {
    resource: Box<str>,
    first_address: Box<str>,
    are_several: bool,
    name: Name,
}

impl Clue {
    pub fn rank(self) -> u8 {
        match self {
            Self::Nothing => 0,
            Self::Proxy(_) => 1,
            Self::Address { .. } => 2,
            Self::Hint(_) => 3,
            Self::Sidecar(_) => 4,
            Self::Host(..) => 5,
            Self::System { .. } => 6,
            Self::Traced(..) => 7,
            Self::Declared(..) => 8,
        }
    }
}

impl Callees {
    pub fn new(capacity: usize) -> Self {
        let all = [Clue::Nothing, Clue::Host(Name::OTHER, 0)].map(|clue| Callee { stated: clue, best: clue }).to_vec();
        let (ids, ports, namespaces, databases, pods) = Default::default();
        Self { capacity, all, ids, ports, namespaces, databases, pods }
    }

    pub fn get(&self, id: CalleeId) -> Callee {
        self.all[id.0 as usize]
    }

    /// Takes note of the callee of one of `caller`'s spans.
    pub fn note(&mut self, caller: Service, (kind, role): (Kind, Role), facts: &Facts, names: &mut Names) -> CalleeId {
        // A server span's attributes describe its own address and its caller.
        let is_inbound = matches!(kind, Kind::Server | Kind::Consumer);
        if is_inbound && role == Role::Application {
            return UNKNOWN;
        }
        let stated = if is_inbound { Clue::Nothing } else { self.stated(caller, facts, names) };
        let is_a_service = |host: &str| !hosts::is_address(host) && hosts::without_pod(host) == host;
        let best = match (stated, facts.upstream.text().and_then(proxies::upstream_name)) {
            (Clue::Declared(name, _), _) => {
                let namespace = facts.peer_namespace.text().map_or(Name::EMPTY, |text| names.get(text));
                self.note_namespace(caller, name, namespace);
                Clue::Declared(name, namespace)
            }
            (Clue::System { kind, .. }, _) => self.database(caller, kind, facts, names),
            (_, Some(upstream)) => Clue::Host(names.get(upstream), 0),
            _ if is_inbound || role == Role::Entrance => Clue::Nothing,
            (Clue::Host(host, _), None) if is_a_service(hosts::split_port(names.text(host)).0) => stated,
            _ => match (facts.best_address(), facts.hint()) {
                (Some((host, port)), _) if !hosts::is_address(host) => self.host(hosts::without_pod(host), port, names),
                (_, Some(hint)) => Clue::Hint(names.get(hint)),
                (Some(address), None) => self.address(caller, address, facts, names),
                (None, None) => Clue::Nothing,
            },
        };
        self.id(Callee { stated, best })
    }

    pub fn name(&mut self, clue: Clue, caller: Service, names: &mut Names) -> Name {
        match clue {
            Clue::Nothing => Name::UNKNOWN,
            Clue::Proxy(name) | Clue::Hint(name) | Clue::Sidecar(name) => name,
            Clue::Traced(name, namespace) | Clue::Declared(name, namespace) => {
                match self.note_namespace(caller, name, namespace) {
                    true => names.get(&format!("{}/{}", names.text(name), names.text(namespace))),
                    false => name,
                }
            }
            Clue::Address { caller, port, place } => self.pods[&(caller, port)][place].name,
            Clue::System { caller, kind, place: Some(place) } => self.databases[&(caller, kind)].name(place),
            Clue::System { kind, place: None, .. } => kind,
            // A host's name alone is also the name that its own spans give it.
            Clue::Host(host, port) if port == 0 || host == Name::OTHER || self.ports[&host].is_some() => host,
            Clue::Host(host, port) => names.get(&hosts::with_port(names.text(host), port)),
        }
    }

    /// Returns whether it takes the `namespace` to tell this service from another that the `caller` calls.
    fn note_namespace(&mut self, caller: Service, service: Name, namespace: Name) -> bool {
        let is_full = self.namespaces.len() >= self.capacity && !self.namespaces.contains_key(&(caller, service));
        if namespace == Name::EMPTY || is_full {
            return false;
        }
        let only = self.namespaces.entry((caller, service)).or_insert(Some(namespace));
        only.take_if(|only| *only != namespace);
        only.is_none()
    }

    fn id(&mut self, callee: Callee) -> CalleeId {
        if let Some(id) = self.ids.get(&callee) {
            return *id;
        }
        if self.all.len() >= self.capacity {
            return OTHER;
        }
        let id = CalleeId(self.all.len() as u32);
        self.all.push(callee);
        self.ids.insert(callee, id);
        id
    }

    fn stated(&mut self, caller: Service, facts: &Facts, names: &mut Names) -> Clue {
        if let Some(service) = facts.peer_service.text() {
            Clue::Declared(names.get(service), Name::EMPTY)
        } else if let Some(kind) = facts.database_system.text().or(facts.messaging_system.text()) {
            Clue::System { caller, kind: names.get(kind), place: None }
        } else if let (Some(host), port) = facts.address() {
            self.host(host, port.unwrap_or_default(), names)
        } else {
            Clue::Nothing
        }
    }

    fn host(&mut self, host: &str, port: u16, names: &mut Names) -> Clue {
        let name = names.get(host);
        if port != 0 {
            let is_telling = || host != "localhost" && !hosts::is_address(host);
            self.ports.entry(name).or_insert_with(|| is_telling().then_some(port)).take_if(|only| *only != port);
        }
        Clue::Host(name, port)
    }

    /// One address keeps its own name, and several get the name of their port.
    fn address(&mut self, caller: Service, (address, port): (&str, u16), facts: &Facts, names: &mut Names) -> Clue {
        if self.all.len() >= self.capacity && !self.pods.contains_key(&(caller, port)) {
            return Clue::Hint(Name::OTHER);
        }
        let (list, address) = (self.pods.entry((caller, port)).or_default(), clipped(address));
        let place_of = |list: &[Pods], resource: &str| list.iter().position(|pods| &*pods.resource == resource);
        let has_room = |resource: &&str| list.len() < MAX_RESOURCES || place_of(list, resource).is_some();
        let resource = facts.resource().map(clipped).filter(has_room).unwrap_or_default();
        let place = place_of(list, resource).unwrap_or_else(|| {
            let name = names.get(&hosts::with_port(address, port));
            list.push(Pods { resource: resource.into(), first_address: address.into(), are_several: false, name });
            list.len() - 1
        });
        let pods = &mut list[place];
        if !pods.are_several && &*pods.first_address != address {
            let name = format!("{}/{resource}", hosts::with_port(hosts::PODS, port));
            (pods.are_several, pods.name) = (true, names.get(name.trim_end_matches('/')));
        }
        Clue::Address { caller, port, place }
    }

    fn database(&mut self, caller: Service, kind: Name, facts: &Facts, names: &mut Names) -> Clue {
        let is_full = self.all.len() >= self.capacity && !self.databases.contains_key(&(caller, kind));
        let place = (facts.database_system.text().is_some() && !is_full)
            .then(|| self.databases.entry((caller, kind)).or_default().place(facts, kind, names));
        Clue::System { caller, kind, place: place.flatten() }
    }
}
