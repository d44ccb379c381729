//! Work on a schedule.

use std::marker::PhantomData;
use std::time::Duration;

use serde::de::DeserializeOwned;

use crate::bindings::schedule::exports::mortise::schedule::job::Guest;
use crate::bindings::schedule::mortise::schedule::types::{JobEnd, JobRequest};
use crate::config::parse;
use crate::job::{Order, Outcome};
use crate::{Result, hook_forms, management};

/// Add it to a strategy, a hook, a listener or a sender to run on a schedule: `export!(Sweeper: Hook + Scheduled)`.
///
/// ```
/// # use mortise_sdk::prelude::*;
/// # use mortise_sdk::testing::{HookInstance, json};
/// # use mortise_sdk::{Hook, HookEvent, Verdict};
/// # struct Guard;
/// # impl Hook for Guard {
/// #     type Config = NoConfig;
/// #     fn manifest() -> Manifest { Manifest::new("guard", "1.0.0").needs([Capability::Log]) }
/// #     fn run(_: &NoConfig, _: &HookEvent) -> Result<Verdict> { Ok(Verdict::allow()) }
/// # }
/// use std::time::Duration;
///
/// use mortise_sdk::{Scheduled, log};
///
/// impl Scheduled for Guard {
///     type Config = NoConfig;
///
///     fn run_job(_: &NoConfig) -> Result<Duration> {
///         log::write(log::Level::Info, "still on watch");
///         Ok(Duration::from_secs(3600))
///     }
/// }
///
/// let guard = HookInstance::<Guard>::new(json!({}));
/// assert_eq!(guard.run_job::<Guard>().unwrap().as_secs(), 3600);
/// ```
pub trait Scheduled {
    /// The same type as the plugin's other traits have.
    type Config: DeserializeOwned;

    /// Does the work, and returns the pause before the next run: at least 5 seconds, at most 30 days.
    /// With a report that is in progress, a pause of zero has the next run begin at once.
    ///
    /// It runs on one node at a time, first when the configuration is saved, and under the limits of any other call.
    /// For long work, keep a cursor in [`storage`](crate::storage) and ask for a short pause. After an error it runs
    /// again, so it must be safe to repeat.
    fn run_job(config: &Self::Config) -> Result<Duration>;

    /// Implement it to learn what an admin has asked for, or to give them a [report](crate::job::Report). The server
    /// then calls it in place of [`Scheduled::run_job`].
    fn run_and_report(config: &Self::Config, _order: Option<Order>) -> Result<Outcome> {
        Self::run_job(config).map(Outcome::pause)
    }
}

#[doc(hidden)]
pub struct AsScheduled<P>(PhantomData<P>);

impl<P: Scheduled> Guest for AsScheduled<P> {
    fn run_job(request: JobRequest) -> Result<JobEnd> {
        let order = hook_forms::read(&request.extensions, "order");
        let Outcome { pause, report } = P::run_and_report(&parse(&request.config)?, order)?;

        let mut extensions = Vec::new();
        if let Some(report) = &report {
            hook_forms::write(&mut extensions, "report", &management::to_json(report)?);
        }
        Ok(JobEnd { next_run_in_seconds: pause.as_secs().try_into().unwrap_or(u32::MAX), extensions })
    }
}
