//! One call: a fresh Wasm instance, its limits, and the fault if it fails.

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use wasmtime::component::{ComponentNamedList, Instance, Lift, Lower, ResourceTable};
use wasmtime::{FrameInfo, ResourceLimiter, Store, Trap, UpdateDeadline, WasmBacktrace};
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use crate::cpu::{CpuMeter, CpuThrottle};
use crate::engine::MAX_TABLE_ELEMENTS;
use crate::imports::{CallContext, WallClock};
use crate::limits::MIB;
use crate::output::Output;
use crate::places::Lane;
use crate::plugin::{Code, Export};
use crate::{Fault, Limits, Sandbox};

const MAX_RESOURCE_HANDLES: usize = 1000;
/// A guest yields its thread at every tick of the engine's epoch.
const TICKS_PER_YIELD: u64 = 1;

/// The data of a call's `Store`.
pub(crate) struct CallState {
    pub(crate) table: ResourceTable,
    /// `None` while a plugin describes itself or checks a configuration, when it may use no capability.
    pub(crate) context: Option<CallContext>,
    wasi: WasiCtx,
    output: Output,
    memory: MemoryLimiter,
}

impl WasiView for CallState {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

struct MemoryLimiter {
    limit_mib: usize,
    used_bytes: usize,
}

impl ResourceLimiter for MemoryLimiter {
    fn memory_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        self.used_bytes = self.used_bytes.saturating_add(desired - current);
        if self.used_bytes > self.limit_mib * MIB {
            return Err(Fault::Memory(self.limit_mib).into());
        }
        Ok(true)
    }

    fn table_growing(&mut self, _: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        Ok(desired <= MAX_TABLE_ELEMENTS)
    }
}

impl Code {
    /// Calls one export in a fresh instance.
    pub(crate) async fn call<P, R>(
        &self,
        export: &Export<P, R>,
        params: P,
        context: Option<CallContext>,
    ) -> Result<R, Fault>
    where
        P: ComponentNamedList + Lower + Send + Sync + 'static,
        R: Lift + Send + Sync + 'static,
    {
        let output = match &context {
            Some(context) => context.new_output(),
            None => Output::new(None, Arc::default()),
        };
        self.call_with_output(export, params, context, output).await
    }

    pub(crate) async fn call_with_output<P, R>(
        &self,
        export: &Export<P, R>,
        params: P,
        context: Option<CallContext>,
        output: Output,
    ) -> Result<R, Fault>
    where
        P: ComponentNamedList + Lower + Send + Sync + 'static,
        R: Lift + Send + Sync + 'static,
    {
        let lane = context.as_ref().map_or(Lane::SETUP, CallContext::lane);
        let limits = if lane.is_listing() { self.sandbox.limits.for_listing() } else { self.sandbox.limits.clone() };
        let _place = self.sandbox.concurrency.acquire(lane).await?;
        let meter = CpuMeter::default();
        let mut store = new_store(&self.sandbox, context, output, &meter);

        let call = async {
            let instance = self.instance_pre.instantiate_async(&mut store).await?;
            let function = instance.get_typed_func::<P, (R,)>(&mut store, &export.index)?;
            let (result,) = function.call_async(&mut store, params).await?;
            Ok(result)
        };
        let result = with_time_limits(&limits, &meter, call).await;
        result.map_err(|error| to_fault(&error, store.data()))
    }

    /// Makes a fresh instance and hands it to `inspect`, without calling an export.
    pub(crate) async fn inspect<T>(
        &self,
        inspect: impl FnOnce(&Instance, &mut Store<CallState>) -> T,
    ) -> Result<T, Fault> {
        let _place = self.sandbox.concurrency.acquire(Lane::SETUP).await?;
        let meter = CpuMeter::default();
        let mut store = new_store(&self.sandbox, None, Output::new(None, Arc::default()), &meter);

        let instantiate = self.instance_pre.instantiate_async(&mut store);
        let result = with_time_limits(&self.sandbox.limits, &meter, instantiate).await;
        let instance = result.map_err(|error| to_fault(&error, store.data()))?;
        Ok(inspect(&instance, &mut store))
    }
}

fn new_store(
    sandbox: &Arc<Sandbox>,
    context: Option<CallContext>,
    output: Output,
    meter: &CpuMeter,
) -> Store<CallState> {
    let wasi = new_wasi_context(sandbox, &output);
    let mut table = ResourceTable::new();
    table.set_max_capacity(MAX_RESOURCE_HANDLES);
    let memory = MemoryLimiter { limit_mib: sandbox.limits.memory_mib, used_bytes: 0 };

    let mut store = Store::new(&sandbox.engine, CallState { table, context, wasi, output, memory });
    store.limiter(|state| &mut state.memory);
    store.set_hostcall_fuel(Limits::REPLY_BYTES);

    let sandbox = sandbox.clone();
    let mut throttle = CpuThrottle::new(meter.clone());
    store.set_epoch_deadline(TICKS_PER_YIELD);
    store.epoch_deadline_callback(move |_| {
        if throttle.needs_turn() {
            Ok(UpdateDeadline::YieldCustom(TICKS_PER_YIELD, Box::pin(sandbox.concurrency.next_cpu_turn())))
        } else {
            Ok(UpdateDeadline::YieldCustom(TICKS_PER_YIELD, Box::pin(tokio::task::yield_now())))
        }
    });
    store
}

/// WASI gives a guest clocks, randomness, and standard output and error. The wall clock is the host's injected one,
/// while the monotonic clock runs on real time, like the time limits.
fn new_wasi_context(sandbox: &Sandbox, output: &Output) -> WasiCtx {
    WasiCtx::builder()
        .allow_tcp(false)
        .allow_udp(false)
        .allow_ip_name_lookup(false)
        .max_random_size(64 * 1024)
        .wall_clock(WallClock(sandbox.network.clock().clone()))
        .stdout(output.stdout.clone())
        .stderr(output.stderr.clone())
        .build()
}

/// Ends a call that passes its limit of CPU time or of wall time.
///
/// A guest yields at every tick, so the thread's CPU time within each poll adds up to the guest's own.
async fn with_time_limits<T>(
    limits: &Limits,
    meter: &CpuMeter,
    call: impl Future<Output = wasmtime::Result<T>>,
) -> wasmtime::Result<T> {
    let mut call = pin!(call);
    let metered = std::future::poll_fn(|context| {
        let poll = meter.measure(|| call.as_mut().poll(context));
        if poll.is_pending() && meter.used() > Duration::from(limits.cpu_time) {
            return Poll::Ready(Err(Fault::CpuTime(limits.cpu_time).into()));
        }
        poll
    });

    let result = tokio::time::timeout(limits.wall_time.into(), metered).await;
    result.unwrap_or_else(|_| Err(Fault::WallTime(limits.wall_time).into()))
}

fn to_fault(error: &wasmtime::Error, state: &CallState) -> Fault {
    if let Some(fault) = error.downcast_ref::<Fault>() {
        return fault.clone();
    }

    // Wasmtime does not export this error's type, so it is recognised by its text.
    let cause = error.root_cause().to_string();
    if cause.contains("fuel allocated for hostcalls") {
        return Fault::ReplyTooLarge;
    }

    let frames: &[FrameInfo] = match error.downcast_ref::<WasmBacktrace>() {
        Some(backtrace) => backtrace.frames(),
        None => &[],
    };
    if is_stack_overflow(error, frames) {
        return Fault::StackOverflow;
    }

    let report = crash_report(&state.output.take_last_words(), &cause, frames);
    match &state.context {
        Some(context) => Fault::Crash(context.mask(&report)),
        None => Fault::Crash(report),
    }
}

fn is_stack_overflow(error: &wasmtime::Error, frames: &[FrameInfo]) -> bool {
    match error.downcast_ref::<Trap>() {
        Some(Trap::StackOverflow) => true,
        // Compilers keep a second stack at the bottom of linear memory, and it usually runs out first. That shows as
        // an access out of bounds below many frames of one function.
        Some(Trap::MemoryOutOfBounds) => {
            frames.len() > 16 && frames[1..].iter().all(|frame| frame.func_index() == frames[1].func_index())
        }
        _ => false,
    }
}

/// What the guest printed last, the cause of the trap, and the backtrace.
fn crash_report(last_words: &[String], cause: &str, frames: &[FrameInfo]) -> String {
    let mut report = String::new();
    for line in last_words {
        report.push_str(line);
        report.push('\n');
    }
    report.push_str(cause);

    for frame in frames {
        let function = match frame.func_name() {
            Some(name) => format!("{:#}", rustc_demangle::demangle(name)),
            None => "?".to_owned(),
        };
        report.push_str("\n    at ");
        report.push_str(&function);
    }
    report
}
