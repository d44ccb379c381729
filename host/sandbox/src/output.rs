//! A guest's standard output and error.
//!
//! Each stream keeps its last bytes, and is logged line by line when the call ends. Only then is it known whether the
//! last lines explain a crash, and only then can a secret be masked that spans several writes or lines.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use bytes::Bytes;
use mortise_model::PluginLogLevel;
use tokio::io::AsyncWrite;
use wasmtime_wasi::cli::{IsTerminal, StdoutStream};
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamResult};

use crate::{Limits, Runner, secrets};

const MAX_KEPT_BYTES: usize = 16 * 1024;
/// What a guest is told that it may write at once.
const WRITE_PERMIT_BYTES: usize = 64 * 1024;
/// How much of the end of standard error goes into the report of a crash.
const MAX_CRASH_CHARS: usize = 4000;
const LEFT_OUT: &str = "(earlier output is left out)";

/// What one call prints. It is logged when this is dropped, so also if the call is cancelled.
pub(crate) struct Output {
    pub(crate) stdout: Stream,
    pub(crate) stderr: Stream,
    /// None while a plugin describes itself or checks a configuration. Its output then serves only to explain a crash.
    runner: Option<Arc<Runner>>,
    secrets: Arc<[String]>,
}

impl Output {
    pub(crate) fn new(runner: Option<Arc<Runner>>, secrets: Arc<[String]>) -> Self {
        Self { stdout: Stream::default(), stderr: Stream::default(), runner, secrets }
    }

    /// Logs the output, except for the last lines of standard error, which it returns.
    pub(crate) fn take_last_words(&self) -> Vec<String> {
        let mut lines = self.stderr.take_lines(&self.secrets);
        lines.retain(|line| !line.contains("RUST_BACKTRACE"));

        let mut first = lines.len();
        let mut chars = 0;
        for line in lines.iter().rev() {
            chars += line.chars().count() + 1;
            if chars > MAX_CRASH_CHARS {
                break;
            }
            first -= 1;
        }
        let last_words = lines.split_off(first);

        self.log(PluginLogLevel::Info, self.stdout.take_lines(&self.secrets));
        self.log(PluginLogLevel::Warn, lines);
        last_words
    }

    fn log(&self, level: PluginLogLevel, lines: Vec<String>) {
        let Some(runner) = &self.runner else { return };
        for line in lines {
            runner.log_line(level, line);
        }
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.log(PluginLogLevel::Info, self.stdout.take_lines(&self.secrets));
        self.log(PluginLogLevel::Warn, self.stderr.take_lines(&self.secrets));
    }
}

/// It takes any amount, so that printing never fails a call.
#[derive(Clone, Default)]
pub(crate) struct Stream(Arc<Mutex<Tail>>);

#[derive(Default)]
struct Tail {
    bytes: VecDeque<u8>,
    is_cut: bool,
}

impl Stream {
    fn append(&self, bytes: &[u8]) {
        let mut tail = self.tail();
        tail.is_cut |= tail.bytes.len() + bytes.len() > MAX_KEPT_BYTES;
        tail.bytes.extend(&bytes[bytes.len().saturating_sub(MAX_KEPT_BYTES)..]);
        let excess = tail.bytes.len().saturating_sub(MAX_KEPT_BYTES);
        tail.bytes.drain(..excess);
    }

    /// The last lines that are not blank, masked and cut.
    fn take_lines(&self, secrets: &[String]) -> Vec<String> {
        let Tail { mut bytes, is_cut } = std::mem::take(&mut *self.tail());
        if bytes.is_empty() {
            return Vec::new();
        }
        let text = String::from_utf8_lossy(bytes.make_contiguous());
        let text = if is_cut {
            secrets::mask_tail(text.trim_start_matches(char::REPLACEMENT_CHARACTER), secrets)
        } else {
            secrets::mask(&text, secrets)
        };

        let mut all: Vec<&str> = text.lines().filter(|line| !line.trim().is_empty()).collect();
        if is_cut || all.len() > Limits::LOG_LINES {
            all.drain(..all.len().saturating_sub(Limits::LOG_LINES - 1));
            all.insert(0, LEFT_OUT);
        }
        all.into_iter().map(|line| line.chars().take(Limits::LOG_LINE_CHARS).collect()).collect()
    }

    fn tail(&self) -> MutexGuard<'_, Tail> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl IsTerminal for Stream {
    fn is_terminal(&self) -> bool {
        false
    }
}

impl StdoutStream for Stream {
    fn p2_stream(&self) -> Box<dyn OutputStream> {
        Box::new(self.clone())
    }

    fn async_stream(&self) -> Box<dyn AsyncWrite + Send + Sync> {
        Box::new(self.clone())
    }
}

#[async_trait::async_trait]
impl Pollable for Stream {
    async fn ready(&mut self) {}
}

impl OutputStream for Stream {
    fn write(&mut self, bytes: Bytes) -> StreamResult<()> {
        self.append(&bytes);
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(WRITE_PERMIT_BYTES)
    }
}

impl AsyncWrite for Stream {
    fn poll_write(self: Pin<&mut Self>, _: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.append(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_masked_across_writes_and_lines() {
        let stream = Stream::default();
        for part in ["key: first ", "line\nsecond", " line\n\ndone"] {
            stream.append(part.as_bytes());
        }
        assert_eq!(stream.take_lines(&["first line\nsecond line".to_owned()]), ["key: ******", "done"]);
    }

    #[test]
    fn the_cut_leaves_no_end_of_a_secret() {
        let stream = Stream::default();
        stream.append(b"plum orchard ladder\n");
        stream.append(&vec![b'x'; MAX_KEPT_BYTES - "ladder\n".len()]);

        let lines = stream.take_lines(&["plum orchard ladder".to_owned()]);
        assert_eq!(lines[..2], [LEFT_OUT, "******"]);
        assert_eq!(lines[2].len(), Limits::LOG_LINE_CHARS);
    }
}
