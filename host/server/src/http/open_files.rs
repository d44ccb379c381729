//! The system's limit on open files, of which each connection takes one.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// Kept from connections, for the database, outbound requests and plugin files. Of a low limit, half is kept.
const RESERVED_FILES: usize = 1024;

/// Raises the soft limit to the hard one, and returns how many of `max_connections` fit under it.
pub fn make_room_for(max_connections: usize) -> usize {
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    if current != maximum
        && let Err(cause) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum })
    {
        tracing::warn!(%cause, "the limit on open files cannot be raised");
    }

    let Some(limit) = getrlimit(Resource::Nofile).current else { return max_connections };
    let room = connections_within(usize::try_from(limit).unwrap_or(usize::MAX));
    if room < max_connections {
        tracing::warn!(
            "`max_connections` is lowered from {max_connections} to {room}, because only {limit} files may be open; \
             raise that limit with `ulimit -n` or systemd's `LimitNOFILE`"
        );
    }
    room.min(max_connections)
}

fn connections_within(open_files: usize) -> usize {
    open_files - RESERVED_FILES.min(open_files / 2)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connections_leave_files_for_the_rest_of_the_server() {
        assert_eq!([256, 1024, 65_536].map(connections_within), [128, 512, 64_512]);
    }
}
