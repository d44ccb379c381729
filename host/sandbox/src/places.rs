//! Decides which calls run, which wait and which are refused, so that a service that hangs holds up only the calls
//! that need it.
//!
//! Calls of one kind at one instance form a [`Lane`]. Two rules share out the places of a tenant, and those of the
//! node. Each kind of call has a few that no other kind can take. And a lane gets a further place only while it holds
//! fewer than half as many as are free, so lanes that are stuck stop growing while there is still room for the others.

use std::collections::{HashMap, VecDeque};

use mortise_model::TenantId;
use tokio::sync::oneshot;

use crate::{Fault, Limits};

/// Each kind of call has one place in this many to itself.
const RESERVED_ONE_IN: usize = 32;
/// Requests to routes may take one place in this many.
const ROUTES_ONE_IN: usize = 4;

/// What a call is for. One kind may need a service that another kind at the same instance does not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum CallKind {
    /// A plugin describes itself or checks a configuration.
    Setup,
    Step,
    /// A request to a plugin's route. Anyone can send one, so it has limits of its own and no reserved places.
    Route,
    /// The host's own request to a route. Few plugins get any, so no places are reserved for it.
    InternalRoute,
    Revalidation,
    RegistrationHook,
    SignInHook,
    TokenHook,
    /// The listing of a directory. It can wait, so no places are reserved for it.
    Listing,
    /// A scheduled job, which can wait too.
    Job,
    /// A call whose changes are skipped. Another plugin's call may be waiting for it, so it must not queue behind that.
    DryRun,
    /// An event for a listener. It can wait too.
    Listener,
    /// A sender delivers a message. It is tried again, so no places are reserved for it.
    Delivery,
    /// Calls to a tracker, and the refresh of the tokens for it.
    Sync,
    /// What sync asks outside its cycles: what a webhook means, and which sites and users an instance stands for.
    SyncLookup,
}

impl CallKind {
    const UNRESERVED: [Self; 7] =
        [Self::Route, Self::InternalRoute, Self::Listing, Self::Job, Self::DryRun, Self::Listener, Self::Delivery];
    const COUNT: usize = Self::SyncLookup as usize + 1;
}

/// Identifies a configured plugin: a tenant's instance, hook or IMS.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct InstanceKey {
    pub(crate) tenant: TenantId,
    pub(crate) id: String,
}

/// The calls of one kind at one instance.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Lane {
    instance: Option<InstanceKey>,
    kind: CallKind,
}

impl Lane {
    pub(crate) const SETUP: Self = Self { instance: None, kind: CallKind::Setup };

    pub(crate) fn new(instance: InstanceKey, kind: CallKind) -> Self {
        Self { instance: Some(instance), kind }
    }

    pub(crate) fn is_listing(&self) -> bool {
        self.kind == CallKind::Listing
    }
}

#[derive(Default)]
struct LaneCalls {
    running: usize,
    queue: VecDeque<Waiter>,
}

struct Waiter {
    call: u64,
    start: oneshot::Sender<()>,
}

/// The calls that run in a tenant or on the node, by kind.
#[derive(Clone, Copy, Default, PartialEq)]
struct Running([usize; CallKind::COUNT]);

impl Running {
    /// How many of `places` are neither taken nor reserved for another kind.
    fn free_for(&self, kind: CallKind, places: usize) -> usize {
        let reserved = places / RESERVED_ONE_IN;
        let mut unavailable = 0;
        for (index, &running) in self.0.iter().enumerate() {
            let reserves_none =
                index == kind as usize || CallKind::UNRESERVED.iter().any(|&other| other as usize == index);
            unavailable += if reserves_none { running } else { running.max(reserved) };
        }
        places.saturating_sub(unavailable)
    }
}

/// A call that was not refused. It must be ended with [`Places::leave`].
pub(crate) struct Admission {
    pub(crate) call: u64,
    /// Resolves when the call may run. `None` if it may at once.
    pub(crate) turn: Option<oneshot::Receiver<()>>,
}

/// The calls that run or wait on this node. A lane or a tenant without any has no entry.
pub(crate) struct Places {
    limits: Limits,
    lanes: HashMap<Lane, LaneCalls>,
    tenants: HashMap<TenantId, Running>,
    node: Running,
    waiting: usize,
    last_call: u64,
}

impl Places {
    pub(crate) fn new(limits: Limits) -> Self {
        Self {
            limits,
            lanes: HashMap::new(),
            tenants: HashMap::new(),
            node: Running::default(),
            waiting: 0,
            last_call: 0,
        }
    }

    pub(crate) fn enter(&mut self, lane: &Lane) -> Result<Admission, Fault> {
        self.last_call += 1;
        let call = self.last_call;

        // This overtakes nobody: a lane that has a place for its next call has no queue.
        let running = self.lanes.get(lane).map_or(0, |calls| calls.running);
        if self.has_place(lane, running) {
            self.take_place(lane);
            return Ok(Admission { call, turn: None });
        }

        if !self.may_wait(lane) {
            return Err(Fault::Busy);
        }
        let (start, turn) = oneshot::channel();
        self.lanes.entry(lane.clone()).or_default().queue.push_back(Waiter { call, start });
        self.waiting += 1;
        Ok(Admission { call, turn: Some(turn) })
    }

    /// Ends a call, whether it runs or still waits.
    pub(crate) fn leave(&mut self, lane: &Lane, call: u64) {
        let Some(calls) = self.lanes.get_mut(lane) else { return };
        let position = calls.queue.iter().position(|waiter| waiter.call == call);
        match position {
            Some(position) => drop(calls.queue.remove(position)),
            None => calls.running -= 1,
        }
        if calls.running == 0 && calls.queue.is_empty() {
            self.lanes.remove(lane);
        }

        if position.is_some() {
            self.waiting -= 1;
        } else {
            self.free_place(lane);
            self.start_waiting_calls();
        }
    }

    /// Whether a lane in which `running` calls run may start another.
    fn has_place(&self, lane: &Lane, running: usize) -> bool {
        // A listing holds its place for minutes.
        if lane.is_listing() && (running > 0 || self.node.0[CallKind::Listing as usize] >= Limits::LISTINGS) {
            return false;
        }
        if lane.kind == CallKind::Route && !self.has_place_for_route(lane, running) {
            return false;
        }
        let mut free = self.node.free_for(lane.kind, Limits::CALLS);
        if let Some(instance) = &lane.instance {
            let tenant = self.tenants.get(&instance.tenant).copied().unwrap_or_default();
            free = free.min(tenant.free_for(lane.kind, self.limits.calls_per_tenant));
        }
        running < self.limits.calls_per_instance && is_within_share(running, free)
    }

    /// All routes together take no more than a quarter of the places, and one instance's a quarter of its own.
    fn has_place_for_route(&self, lane: &Lane, running: usize) -> bool {
        let tenant = lane.instance.as_ref().and_then(|instance| self.tenants.get(&instance.tenant));
        let in_tenant = tenant.map_or(0, |tenant| tenant.0[CallKind::Route as usize]);

        running < self.limits.calls_per_instance.div_ceil(ROUTES_ONE_IN)
            && in_tenant < self.limits.calls_per_tenant.div_ceil(ROUTES_ONE_IN)
            && self.node.0[CallKind::Route as usize] < Limits::CALLS / ROUTES_ONE_IN
    }

    fn may_wait(&self, lane: &Lane) -> bool {
        // These calls cannot reach the network, so they never hang, and to refuse one would fail a whole instance.
        if lane.kind == CallKind::Setup {
            return true;
        }
        let waiting = self.lanes.get(lane).map_or(0, |calls| calls.queue.len());
        let free = Limits::WAITING_CALLS.saturating_sub(self.waiting);
        let limit = match lane.kind {
            CallKind::Step => Limits::WAITING_STEPS_PER_INSTANCE,
            CallKind::Route => Limits::WAITING_ROUTES_PER_INSTANCE,
            _ => Limits::WAITING_CALLS_PER_INSTANCE,
        };
        waiting < limit && is_within_share(waiting, free)
    }

    fn take_place(&mut self, lane: &Lane) {
        self.lanes.entry(lane.clone()).or_default().running += 1;
        self.node.0[lane.kind as usize] += 1;
        if let Some(instance) = &lane.instance {
            self.tenants.entry(instance.tenant.clone()).or_default().0[lane.kind as usize] += 1;
        }
    }

    fn free_place(&mut self, lane: &Lane) {
        self.node.0[lane.kind as usize] -= 1;
        if let Some(instance) = &lane.instance
            && let Some(tenant) = self.tenants.get_mut(&instance.tenant)
        {
            tenant.0[lane.kind as usize] -= 1;
            if *tenant == Running::default() {
                self.tenants.remove(&instance.tenant);
            }
        }
    }

    fn start_waiting_calls(&mut self) {
        while let Some(lane) = self.next_lane() {
            let Some(waiter) = self.lanes.get_mut(&lane).and_then(|calls| calls.queue.pop_front()) else { return };
            self.waiting -= 1;
            self.take_place(&lane);
            // A caller who has just given up frees the place again when it leaves.
            let _ = waiter.start.send(());
        }
    }

    /// Of the lanes in which a waiting call could start, the one with the fewest places, and then the longest wait.
    fn next_lane(&self) -> Option<Lane> {
        if self.waiting == 0 {
            return None;
        }
        let ready =
            self.lanes.iter().filter(|(lane, calls)| !calls.queue.is_empty() && self.has_place(lane, calls.running));
        let (lane, _) =
            ready.min_by_key(|(_, calls)| (calls.running, calls.queue.front().map(|waiter| waiter.call)))?;
        Some(lane.clone())
    }
}

/// Whether a lane that holds `held` places, to run or to wait in, may have one of the `free` ones.
fn is_within_share(held: usize, free: usize) -> bool {
    held * 2 < free
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lane(tenant: &str, id: &str, kind: CallKind) -> Lane {
        Lane::new(InstanceKey { tenant: TenantId::from(tenant.to_owned()), id: id.to_owned() }, kind)
    }

    /// Enters calls until one is refused.
    fn flood(places: &mut Places, lane: &Lane) -> Vec<Admission> {
        std::iter::from_fn(|| places.enter(lane).ok()).collect()
    }

    fn runs_at_once(places: &mut Places, lane: &Lane) -> bool {
        places.enter(lane).is_ok_and(|admission| admission.turn.is_none())
    }

    #[test]
    fn a_stuck_lane_has_a_short_queue_and_leaves_the_instances_other_calls_alone() {
        let mut places = Places::new(Limits::default());
        let stuck = flood(&mut places, &lane("a", "hook", CallKind::RegistrationHook));

        assert_eq!(stuck.iter().filter(|admission| admission.turn.is_none()).count(), 32);
        assert_eq!(stuck.len(), 32 + Limits::WAITING_CALLS_PER_INSTANCE);
        assert!(runs_at_once(&mut places, &lane("a", "hook", CallKind::SignInHook)));
        assert!(runs_at_once(&mut places, &lane("a", "hook", CallKind::TokenHook)));
    }

    #[test]
    fn listings_are_few_and_leave_the_places_of_sign_ins_alone() {
        let mut places = Places::new(Limits::default());
        assert!(runs_at_once(&mut places, &lane("a", "corp", CallKind::Listing)));
        assert!(!runs_at_once(&mut places, &lane("a", "corp", CallKind::Listing)));

        let others = (0..20).filter(|id| runs_at_once(&mut places, &lane("a", &id.to_string(), CallKind::Listing)));
        assert_eq!(others.count(), Limits::LISTINGS - 1);
        assert!(runs_at_once(&mut places, &lane("a", "corp", CallKind::Step)));
    }

    #[test]
    fn a_flood_of_routes_leaves_room_for_the_instances_sign_ins() {
        let mut places = Places::new(Limits::default());
        assert_eq!(flood(&mut places, &lane("a", "push", CallKind::Route)).len(), 8 + 32);
        for other in 0..10 {
            flood(&mut places, &lane("a", &other.to_string(), CallKind::Route));
        }
        assert_eq!(places.node.0[CallKind::Route as usize], 32);

        assert!(runs_at_once(&mut places, &lane("a", "push", CallKind::InternalRoute)));
        let steps = flood(&mut places, &lane("a", "push", CallKind::Step));
        assert!(steps.iter().filter(|admission| admission.turn.is_none()).count() >= 20);
        assert!(steps.len() >= 300);
    }

    #[test]
    fn five_hundred_sign_ins_at_one_moment_all_get_a_turn() {
        let mut places = Places::new(Limits::default());
        assert!(flood(&mut places, &lane("a", "password", CallKind::Step)).len() >= 500);
    }

    #[test]
    fn stuck_providers_in_several_tenants_leave_room_for_another_instance() {
        let mut places = Places::new(Limits::default());
        for tenant in ["a", "b"] {
            for provider in 0..5 {
                flood(&mut places, &lane(tenant, &provider.to_string(), CallKind::Step));
            }
        }
        for tenant in ["a", "b", "c"] {
            assert!(runs_at_once(&mut places, &lane(tenant, "password", CallKind::Step)), "{tenant}");
        }
    }

    #[test]
    fn no_number_of_stuck_trackers_takes_the_places_of_sign_ins() {
        let mut places = Places::new(Limits::default());
        let mut stuck = 0;
        for tenant in ["a", "b", "c"] {
            for tracker in 0..200 {
                stuck += flood(&mut places, &lane(tenant, &tracker.to_string(), CallKind::Sync)).len();
            }
        }
        assert!(stuck < Limits::CALLS + Limits::WAITING_CALLS);
        assert!(runs_at_once(&mut places, &lane("a", "password", CallKind::Step)));
        assert!(runs_at_once(&mut places, &Lane::SETUP));
    }

    #[test]
    fn waiting_calls_start_in_order_and_leave_nothing_behind() {
        let mut places = Places::new(Limits { calls_per_instance: 1, ..Limits::default() });
        let lane = lane("a", "provider", CallKind::Step);
        let [first, impatient, mut second, mut third] = [(); 4].map(|()| places.enter(&lane).unwrap());
        let has_started = |admission: &mut Admission| admission.turn.as_mut().unwrap().try_recv().is_ok();

        places.leave(&lane, impatient.call);
        assert!(!has_started(&mut second));
        places.leave(&lane, first.call);
        assert!(has_started(&mut second) && !has_started(&mut third));
        places.leave(&lane, second.call);
        // It gives up without having noticed its turn.
        places.leave(&lane, third.call);

        assert!(places.lanes.is_empty() && places.tenants.is_empty());
        assert!(places.node == Running::default() && places.waiting == 0);
    }
}
