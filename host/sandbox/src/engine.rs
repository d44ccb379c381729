//! The wasmtime engine and linker that all plugins share.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use mortise_net::Network;
use wasmtime::component::{HasSelf, Linker};
use wasmtime::{Config, Enabled, Engine, InstanceAllocationStrategy, PoolingAllocationConfig};

use crate::call::CallState;
use crate::concurrency::ConcurrencyLimiter;
use crate::contract::generated::Capabilities;
use crate::limits::MIB;
use crate::loading::Compiler;
use crate::{Journal, Limits, LoadError};

/// How often a running guest hands its thread back.
pub(crate) const TICK: Duration = Duration::from_millis(10);
pub(crate) const MAX_TABLE_ELEMENTS: usize = 50_000;
/// A memory's initial contents are mapped copy-on-write up to this size, however sparse they are.
const DENSE_IMAGE_BYTES: u64 = 48 * MIB as u64;
/// Only dirty pages count, so a small plugin keeps far less. If a call dirties more, the rest of its memory is
/// unmapped, clean pages too, and the next call faults them in again.
const KEEP_RESIDENT_BYTES: usize = 4 * MIB;

pub struct SandboxOptions {
    pub limits: Limits,
    /// Where compiled plugins are kept. Only this process's user may be able to write there.
    pub cache_dir: PathBuf,
    /// A program and its arguments that call [`compile_stdin_to_stdout`](crate::compile_stdin_to_stdout).
    pub compile_command: (PathBuf, Vec<String>),
    /// Carries the outbound calls of plugins. Its clock is also their wall clock.
    pub network: Arc<Network>,
}

/// What all plugins share.
pub struct Sandbox {
    pub(crate) engine: Engine,
    pub(crate) linker: Linker<CallState>,
    pub(crate) compiler: Compiler,
    pub(crate) limits: Limits,
    pub(crate) concurrency: ConcurrencyLimiter,
    pub(crate) journal: Journal,
    pub(crate) network: Arc<Network>,
}

impl Sandbox {
    pub fn new(options: SandboxOptions) -> Result<Arc<Self>, LoadError> {
        let SandboxOptions { limits, cache_dir, compile_command, network } = options;
        let engine = pooling_engine(&limits).or_else(|error| {
            tracing::warn!(%error, "no address space for a pool of plugin instances; calls will be slower");
            Engine::new(&config())
        });
        let engine = engine.map_err(LoadError::host)?;

        let mut linker = Linker::new(&engine);
        wasmtime_wasi::p2::add_to_linker_async(&mut linker).map_err(LoadError::host)?;
        Capabilities::add_to_linker::<_, HasSelf<_>>(&mut linker, |state| state).map_err(LoadError::host)?;

        start_ticker(&engine).map_err(LoadError::host)?;
        let compiler = Compiler::new(&engine, cache_dir, compile_command)?;
        let concurrency = ConcurrencyLimiter::new(&limits);
        Ok(Arc::new(Self { engine, linker, compiler, concurrency, journal: Journal::default(), limits, network }))
    }

    pub fn limits(&self) -> &Limits {
        &self.limits
    }

    pub fn journal(&self) -> &Journal {
        &self.journal
    }

    pub fn network(&self) -> &Arc<Network> {
        &self.network
    }
}

/// The settings that affect generated code. The compiling process and the running one must use the same.
pub(crate) fn config() -> Config {
    let mut config = Config::new();
    config.epoch_interruption(true).generate_address_map(false);
    // Wasmtime's backtraces follow frame pointers, so only native debuggers would read these tables.
    config.native_unwind_info(false);
    // An interpreter's heap is large and has gaps. Without an image to map, each call would copy it.
    config.memory_guaranteed_dense_image_size(DENSE_IMAGE_BYTES);
    // Only the compiling process turns this on, so the server starts no threads for it.
    config.parallel_compilation(false);
    config
}

fn pooling_engine(limits: &Limits) -> wasmtime::Result<Engine> {
    let calls = u32::try_from(Limits::CALLS)?;
    let mut pool = PoolingAllocationConfig::new();
    pool.total_component_instances(calls).total_stacks(calls);
    pool.max_memories_per_component(1).total_memories(calls).max_memory_size(limits.memory_mib * MIB);
    pool.max_tables_per_component(4).total_tables(calls * 4).table_elements(MAX_TABLE_ELEMENTS);

    // An interpreter's component links a dozen or more core modules.
    pool.max_core_instances_per_component(64).total_core_instances(calls * 64);
    pool.max_component_instance_size(4 * MIB).max_core_instance_size(4 * MIB);

    // Resetting the few dirty pages in place is cheaper than unmapping them and faulting them in again.
    pool.pagemap_scan(Enabled::Auto).table_keep_resident(64 * 1024).max_unused_warm_slots(16);
    if PoolingAllocationConfig::is_pagemap_scan_available() {
        pool.linear_memory_keep_resident(KEEP_RESIDENT_BYTES);
    }

    Engine::new(config().allocation_strategy(InstanceAllocationStrategy::Pooling(pool)))
}

/// Advances the engine's epoch until the engine is dropped. It has its own thread, because guests that spin could
/// occupy every thread of the runtime.
fn start_ticker(engine: &Engine) -> std::io::Result<()> {
    let weak_engine = engine.weak();
    std::thread::Builder::new().name("plugin-ticker".to_owned()).spawn(move || {
        while let Some(engine) = weak_engine.upgrade() {
            engine.increment_epoch();
            drop(engine);
            std::thread::sleep(TICK);
        }
    })?;
    Ok(())
}
