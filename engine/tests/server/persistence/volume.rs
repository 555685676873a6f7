//! A small volume on a loop device, which can lose its power, fill up, stall and fail. It needs root.

use crate::harness::wait_until;
use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::process::Command;
use tempfile::{NamedTempFile, TempDir};

pub struct Volume {
    /// Holds `pool/image`, and `mount` to mount it on.
    home: TempDir,
}

/// While this lives, every write to the volume waits.
pub struct Stall<'a>(&'a Volume);

impl Volume {
    pub fn ext4() -> Self {
        Self::create("mkfs.ext4 -q -b 4096 -m 0 pool/image", 32 << 20, false)
    }

    pub fn xfs() -> Self {
        Self::create("mkfs.xfs -q pool/image", 320 << 20, false)
    }

    /// A thin volume, whose device can be [starved](Self::starve). It has no journal, because a failed
    /// journal write would stop the file system.
    pub fn thin() -> Self {
        Self::create("mkfs.ext4 -q -b 4096 -O ^has_journal pool/image", 32 << 20, true)
    }

    fn create(format: &str, size: u64, is_thin: bool) -> Self {
        let volume = Self { home: TempDir::new().unwrap() };
        let pool = volume.home.path().join("pool");
        std::fs::create_dir(&pool).unwrap();
        std::fs::create_dir(volume.path()).unwrap();
        keep_mounts_private();
        volume.run("mount --make-rprivate /").unwrap();
        if is_thin {
            volume.run(&format!("mount -t tmpfs -o size={size} none pool")).unwrap();
        }
        File::create(pool.join("image")).unwrap().set_len(size).unwrap();
        volume.run(format).unwrap();
        volume.mount();
        volume
    }

    pub fn path(&self) -> PathBuf {
        self.home.path().join("mount")
    }

    /// Shuts the file system down at once, flushing neither data nor its journal.
    #[expect(unsafe_code, reason = "no safe wrapper offers this ioctl")]
    pub fn cut_power(&self) {
        // `XFS_IOC_GOINGDOWN` has the same number.
        const EXT4_IOC_SHUTDOWN: u32 = 0x8004_587d;
        const NO_LOG_FLUSH: u32 = 2;
        let root = File::open(self.path()).unwrap();
        // SAFETY: the call reads one `u32`, and the descriptor is open.
        let result =
            unsafe { libc::ioctl(root.as_raw_fd(), EXT4_IOC_SHUTDOWN as _, &NO_LOG_FLUSH) };
        assert_eq!(result, 0, "{}", std::io::Error::last_os_error());
    }

    pub fn restore_power(&self) {
        // A process that another test is starting holds our descriptors for a moment.
        wait_until("the volume is unmounted", || self.run("umount mount").is_ok());
        self.mount();
    }

    pub fn stall(&self) -> Stall<'_> {
        self.run("fsfreeze --freeze mount").unwrap();
        Stall(self)
    }

    /// While the result lives, a thin volume's device fails writes to blocks that it has never held.
    pub fn starve(&self) -> NamedTempFile {
        let mut ballast = NamedTempFile::new_in(self.home.path().join("pool")).unwrap();
        ballast.write_all(&vec![1; 32 << 20]).unwrap_err();
        ballast
    }

    fn mount(&self) {
        self.run("mount -o loop pool/image mount").unwrap();
    }

    fn run(&self, line: &str) -> Result<(), String> {
        let words: Vec<_> = line.split(' ').collect();
        let output = Command::new(words[0]).args(&words[1..]).current_dir(&self.home).output();
        let output = output.map_err(|error| format!("{line}: {error}"))?;
        let failure = format!("{line}: {}", String::from_utf8_lossy(&output.stderr).trim());
        output.status.success().then_some(()).ok_or(failure)
    }
}

impl Drop for Volume {
    fn drop(&mut self) {
        drop(self.run("umount --lazy mount pool"));
    }
}

impl Drop for Stall<'_> {
    fn drop(&mut self) {
        self.0.run("fsfreeze --unfreeze mount").unwrap();
    }
}

/// Gives this thread and its children a mount namespace, so that their mounts go away however they end.
#[expect(unsafe_code, reason = "no safe wrapper offers unshare")]
fn keep_mounts_private() {
    // SAFETY: the call takes no pointer, and descriptors stay shared.
    let result = unsafe { libc::unshare(libc::CLONE_NEWNS) };
    assert_eq!(result, 0, "this test needs root: {}", std::io::Error::last_os_error());
}
