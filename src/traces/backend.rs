//! Which backend one call went to.

use super::callees::Clue;
use super::intake::Intake;
use super::names::Name;
use super::proxies;
use super::rules::Treatment;
use super::span::{Kind, Role, Span};
use super::tree::Tree;

#[derive(Clone, Copy, Debug)]
pub struct Backend {
    pub name: Name,
    pub handling: Handling,
}

/// What the rules say of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Handling {
    Counted,
    Ignored,
    /// The calls of the callee's span at this index stand in for it.
    LookedThrough(usize),
}

/// Where a span lies on the way from a caller to its callee.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    Caller,
    Between,
    CalleesPod,
}

/// What the spans under a call say of its callee.
struct Evidence {
    best: Clue,
    /// The same for one who takes each span at its word, and a proxy for the callee.
    stated: Clue,
    rules: u64,
    callee_span: Option<usize>,
}

impl Backend {
    /// The callee of the span at `call`, which lies somewhere under `caller`.
    pub fn of(tree: &Tree, call: usize, caller: &Span, intake: &mut Intake) -> Self {
        let evidence = Evidence::gather(tree, call, caller, intake);
        let Intake { rules, names, callees, .. } = intake;
        let name = callees.name(evidence.best, caller.service, names);
        let counted = |name| Self { name, handling: Handling::Counted };
        if evidence.rules == 0 {
            return counted(name);
        }
        let stated = callees.name(evidence.stated, caller.service, names);
        match (rules.verdict(evidence.rules, [names.text(name), names.text(stated)]), evidence.callee_span) {
            (Treatment::Keep, _) | (Treatment::LookThrough, None) => counted(name),
            (Treatment::Rename(backend), _) => counted(names.get(backend)),
            (Treatment::Ignore, _) => Self { name, handling: Handling::Ignored },
            (Treatment::LookThrough, Some(span)) => Self { name, handling: Handling::LookedThrough(span) },
        }
    }
}

impl Evidence {
    /// A client library's span may wrap the one that knows the callee, so the whole call is searched.
    fn gather(tree: &Tree, call: usize, caller: &Span, intake: &Intake) -> Self {
        let mut found = Self { best: Clue::Nothing, stated: Clue::Nothing, rules: 0, callee_span: None };
        let mut open = vec![(call, Place::Caller)];
        while let Some((index, from)) = open.pop() {
            let span = &tree.spans[index];
            // What leaves the callee's pod again is the callee's own call.
            if span.kind == Kind::Consumer || from == Place::CalleesPod && span.role == Role::Exit {
                continue;
            }
            let (callee, own_name) = (intake.callees.get(span.callee), span.service.name);
            let is_elsewhere = span.service != caller.service && !(index == call && span.kind == Kind::Client);
            let is_callers = from == Place::Caller && !is_elsewhere && span.kind != Kind::Server;
            if from == Place::Caller {
                improve(
                    &mut found.stated,
                    if is_callers { callee.stated } else { Clue::Traced(own_name, Name::EMPTY) },
                );
                found.rules |= if is_callers || index == call { span.rules } else { 0 };
            }

            let place = match span.role {
                _ if is_callers => {
                    improve(&mut found.best, callee.best);
                    Place::Caller
                }
                Role::Application => {
                    improve(&mut found.best, Clue::Traced(own_name, span.service.namespace));
                    // Of several tries, the last is the one that the caller waited for to the end.
                    found.callee_span = found.callee_span.into_iter().chain([index]).max_by_key(|i| tree.spans[*i].end);
                    continue;
                }
                Role::Proxy | Role::Exit => {
                    improve(&mut found.best, Clue::Proxy(own_name));
                    // A gateway knows better than its caller where a call goes.
                    if callee.best.rank() >= found.best.rank() && !matches!(callee.best, Clue::Declared(..)) {
                        found.best = callee.best;
                    }
                    if from == Place::CalleesPod { from } else { Place::Between }
                }
                Role::Entrance => {
                    let clue = match caller.role {
                        _ if proxies::is_known(intake.names.text(own_name)) => Clue::Proxy(own_name),
                        Role::Application => Clue::Sidecar(own_name),
                        // Where the mesh traces for the applications, its names are theirs.
                        _ => Clue::Traced(own_name, span.service.namespace),
                    };
                    improve(&mut found.best, clue);
                    Place::CalleesPod
                }
            };
            open.extend(tree.children(index).map(|child| (child, place)));
        }
        // Some tracers file a call under the callee's name.
        let Span { service, role, .. } = tree.spans[call];
        if found.best == Clue::Nothing && service != caller.service && role == Role::Application {
            found.best = Clue::Traced(service.name, service.namespace);
        }
        found
    }
}

fn improve(best: &mut Clue, candidate: Clue) {
    if candidate.rank() > best.rank() {
        *best = candidate;
    }
}
