//! How much memory the process has and may have, and how a node fits itself into that.

use std::fs;
use std::path::Path;

/// With this much memory, caches and queues have their full sizes.
const AMPLE: u64 = 1 << 30;
/// They shrink no further than they do for this much.
pub(crate) const LEAST: u64 = 256 << 20;

/// The memory that a node sizes its caches and queues for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Budget(u64);

impl Default for Budget {
    fn default() -> Self {
        Self(AMPLE)
    }
}

impl Budget {
    pub(crate) fn within(limit: Option<u64>) -> Self {
        Self(limit.unwrap_or(AMPLE).clamp(LEAST, AMPLE))
    }

    /// What a size of `full` shrinks to.
    pub(crate) fn fit(self, full: u64) -> u64 {
        full * (self.0 >> 20) / (AMPLE >> 20)
    }
}

/// The lowest limit on this process's memory: that of its cgroup or of one above it, or the machine's.
pub(crate) fn limit() -> Option<u64> {
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let of_groups = limit_of_groups(&groups, Path::new("/sys/fs/cgroup"));
    of_groups.into_iter().chain(kibibytes("/proc/meminfo", "MemTotal:")).min()
}

/// The memory that this process has resident, apart from the files that the kernel caches for it.
pub(crate) fn resident() -> Option<u64> {
    kibibytes("/proc/self/status", "VmRSS:")
}

/// `groups` is the text of `/proc/self/cgroup`, and `root` is where the cgroups are mounted. In a
/// container the process's own folder may be missing, and the root then stands for it.
fn limit_of_groups(groups: &str, root: &Path) -> Option<u64> {
    let of_line = |line: &str| {
        let (controllers, path) = line.split_once(':')?.1.split_once(":/")?;
        let (mount, files) = match controllers {
            "" => (root.to_owned(), &["memory.max", "memory.high"][..]),
            _ if controllers.split(',').any(|it| it == "memory") => {
                (root.join(controllers), &["memory.limit_in_bytes"][..])
            }
            _ => return None,
        };
        let folders = Path::new(path).ancestors().map(|folder| mount.join(folder));
        let files = folders.flat_map(|folder| files.iter().map(move |file| folder.join(file)));
        files.filter_map(|file| fs::read_to_string(file).ok()?.trim().parse::<u64>().ok()).min()
    };
    groups.lines().filter_map(of_line).min()
}

/// The size on the line of `file` that begins with `label`, in bytes.
fn kibibytes(file: &str, label: &str) -> Option<u64> {
    let text = fs::read_to_string(file).ok()?;
    let rest = text.lines().find_map(|line| line.strip_prefix(label))?;
    rest.split_whitespace().next()?.parse::<u64>().ok()?.checked_mul(1024)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_on_the_way_to_the_root_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("pods/memory.max", "700\n"),
            ("pods/one/memory.max", "max\n"),
            ("pods/two/memory.high", "600\n"),
            ("memory/memory.limit_in_bytes", "900\n"),
            ("memory/job/memory.limit_in_bytes", "800\n"),
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        for (groups, limit) in [
            ("0::/pods/one\n", Some(700)),
            ("0::/pods/two\n", Some(600)),
            ("0::/\n", None),
            ("5:cpu:/pods\n4:memory:/job\n0::/\n", Some(800)),
            ("4:memory:/docker/not-mounted\n", Some(900)),
            ("", None),
        ] {
            assert_eq!(limit_of_groups(groups, root.path()), limit, "{groups}");
        }
    }

    #[test]
    fn sizes_shrink_with_the_limit_and_never_grow() {
        let limits = [None, Some(u64::MAX), Some(512 << 20), Some(256 << 20), Some(1)];
        assert_eq!(limits.map(|limit| Budget::within(limit).fit(192)), [192, 192, 96, 48, 48]);
    }
}
