//! One call: a fresh Wasm instance, its limits, and the reason if it is ended.

use std::pin::pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use wasmtime::component::{ComponentNamedList, Instance, Lift, Lower, ResourceTable};
use wasmtime::{ResourceLimiter, Store, Trap, UpdateDeadline, WasmBacktrace};
use wasmtime_wasi::p2::pipe::MemoryOutputPipe;
use wasmtime_wasi::{WasiCtx, WasiCtxView, WasiView};

use crate::cpu::{CpuMeter, Pace};
use crate::engine::TABLE_ELEMENTS;
use crate::imports::Loan;
use crate::limits::MIB;
use crate::plugin::{Code, Export};
use crate::{Fault, Limits, Sandbox};

const STDERR_BYTES: usize = 16 * 1024;
const HANDLES: usize = 1000;

pub(crate) struct CallState {
    pub(crate) table: ResourceTable,
    /// None while a plugin describes itself or checks a configuration.
    pub(crate) loan: Option<Loan>,
    wasi: WasiCtx,
    stderr: MemoryOutputPipe,
    memory: MemoryCap,
}

impl WasiView for CallState {
    fn ctx(&mut self) -> WasiCtxView<'_> {
        WasiCtxView { ctx: &mut self.wasi, table: &mut self.table }
    }
}

struct MemoryCap {
    mib: usize,
    used_bytes: usize,
}

impl ResourceLimiter for MemoryCap {
    fn memory_growing(&mut self, current: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        self.used_bytes = self.used_bytes.saturating_add(desired - current);
        if self.used_bytes > self.mib * MIB { Err(Fault::Memory(self.mib).into()) } else { Ok(true) }
    }

    fn table_growing(&mut self, _: usize, desired: usize, _: Option<usize>) -> wasmtime::Result<bool> {
        Ok(desired <= TABLE_ELEMENTS)
    }
}

fn fresh_store(sandbox: &Arc<Sandbox>, loan: Option<Loan>, meter: &CpuMeter) -> Store<CallState> {
    // WASI gives clocks and randomness. Standard error is kept only to explain a crash.
    let stderr = MemoryOutputPipe::new(STDERR_BYTES);
    let mut wasi = WasiCtx::builder();
    wasi.allow_tcp(false)
        .allow_udp(false)
        .allow_ip_name_lookup(false)
        .max_random_size(64 * 1024)
        .stderr(stderr.clone());
    let mut table = ResourceTable::new();
    table.set_max_capacity(HANDLES);
    let memory = MemoryCap { mib: sandbox.limits.memory_mib, used_bytes: 0 };

    let mut store = Store::new(&sandbox.engine, CallState { table, loan, wasi: wasi.build(), stderr, memory });
    store.limiter(|state| &mut state.memory);
    store.set_hostcall_fuel(Limits::REPLY_BYTES);
    store.set_epoch_deadline(1);
    let (sandbox, mut pace) = (sandbox.clone(), Pace::new(meter.clone()));
    store.epoch_deadline_callback(move |_| {
        Ok(if pace.needs_turn() {
            UpdateDeadline::YieldCustom(1, Box::pin(sandbox.gates.long_runners_turn()))
        } else {
            UpdateDeadline::YieldCustom(1, Box::pin(tokio::task::yield_now()))
        })
    });
    store
}

impl Code {
    /// Calls one export in a fresh instance.
    pub(crate) async fn call<P, R>(&self, export: &Export<P, R>, params: P, loan: Option<Loan>) -> Result<R, Fault>
    where
        P: ComponentNamedList + Lower + Send + Sync + 'static,
        R: Lift + Send + Sync + 'static,
    {
        let _pass = self.sandbox.gates.enter(loan.as_ref().map(Loan::place)).await?;
        let meter = CpuMeter::default();
        let mut store = fresh_store(&self.sandbox, loan, &meter);
        let call = async {
            let instance = self.instance_pre.instantiate_async(&mut store).await?;
            let function = instance.get_typed_func::<P, (R,)>(&mut store, &export.index)?;
            Ok(function.call_async(&mut store, params).await?.0)
        };
        within_limits(&self.sandbox.limits, &meter, call).await.map_err(|error| explain(&error, store.data()))
    }

    /// Makes a fresh instance to look at, without calling it.
    pub(crate) async fn inspect<T>(
        &self,
        look: impl FnOnce(&Instance, &mut Store<CallState>) -> T,
    ) -> Result<T, Fault> {
        let _pass = self.sandbox.gates.enter(None).await?;
        let meter = CpuMeter::default();
        let mut store = fresh_store(&self.sandbox, None, &meter);
        let instance =
            within_limits(&self.sandbox.limits, &meter, self.instance_pre.instantiate_async(&mut store)).await;
        let instance = instance.map_err(|error| explain(&error, store.data()))?;
        Ok(look(&instance, &mut store))
    }
}

/// A guest yields at every tick, so the thread's CPU time within each poll adds up to the guest's own.
async fn within_limits<T>(
    limits: &Limits,
    meter: &CpuMeter,
    call: impl Future<Output = wasmtime::Result<T>>,
) -> wasmtime::Result<T> {
    let mut call = pin!(call);
    let metered = std::future::poll_fn(|context| {
        let poll = meter.charge(|| call.as_mut().poll(context));
        if poll.is_pending() && meter.used() > Duration::from(limits.cpu_time) {
            return Poll::Ready(Err(Fault::CpuTime(limits.cpu_time).into()));
        }
        poll
    });
    let outcome = tokio::time::timeout(limits.wall_time.into(), metered).await;
    outcome.unwrap_or_else(|_| Err(Fault::WallTime(limits.wall_time).into()))
}

fn explain(error: &wasmtime::Error, state: &CallState) -> Fault {
    if let Some(fault) = error.downcast_ref::<Fault>() {
        return fault.clone();
    }
    let cause = error.root_cause().to_string();
    // Wasmtime does not export this error's type.
    if cause.contains("fuel allocated for hostcalls") {
        return Fault::ReplyTooLarge;
    }
    let frames = error.downcast_ref::<WasmBacktrace>().map_or(&[][..], WasmBacktrace::frames);
    let printed = state.stderr.contents();
    match error.downcast_ref::<Trap>() {
        Some(Trap::StackOverflow) => return Fault::StackOverflow,
        // Compilers keep a second stack at the bottom of linear memory, and it usually runs out first.
        Some(Trap::MemoryOutOfBounds)
            if frames.len() > 16 && frames[1..].iter().all(|f| f.func_index() == frames[1].func_index()) =>
        {
            return Fault::StackOverflow;
        }
        _ => {}
    }
    let printed = String::from_utf8_lossy(&printed);
    let lines = printed.lines().filter(|line| !line.is_empty() && !line.contains("RUST_BACKTRACE"));
    let mut report = lines.chain([cause.as_str()]).collect::<Vec<_>>().join("\n");
    for frame in frames {
        report.push_str("\n    at ");
        report.push_str(
            &frame.func_name().map_or("?".to_owned(), |name| format!("{:#}", rustc_demangle::demangle(name))),
        );
    }
    Fault::Crash(match &state.loan {
        Some(loan) => loan.mask(&report),
        None => report,
    })
}
