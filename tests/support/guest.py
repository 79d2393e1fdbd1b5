"""Debian's kernel under QEMU, with this machine's files read-only and no network but its own loopback."""
import pathlib
import shutil

from tests.support.product import BUILD, run

HOME = BUILD / "guest"
MODULES = ["virtio_pci", "9pnet_virtio", "9p", "crc32c_generic", "sctp"]
INIT = """#!/busybox sh
for module in {modules}; do /busybox insmod /$module; done
/busybox mkdir /host
/busybox mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
/busybox mount -t proc proc /host/proc
/busybox mount -t devtmpfs dev /host/dev
/busybox mount -t tmpfs run /host/run
/busybox ip link set lo up
/busybox chroot /host /bin/bash $script
/busybox poweroff -f
"""


def prepare():
    """The kernel is unpacked here and not installed, so that this machine's boot stays as it is."""
    shutil.rmtree(HOME, ignore_errors=True)
    (HOME / "initrd").mkdir(parents=True)
    package = run("apt-cache", "depends", "linux-image-amd64").stdout.split("Depends: ")[1].split()[0]
    run("apt-get", "download", package, "busybox-static", cwd=HOME, timeout=600)
    for archive in HOME.glob("*.deb"):
        run("dpkg", "-x", archive, HOME / "root")
    (version,) = (path.name for path in (HOME / "root" / "lib" / "modules").iterdir())
    run("depmod", "-b", HOME / "root", version)
    plan = run("modprobe", "-d", HOME / "root", "-S", version, "--show-depends", "-a", *MODULES).stdout.splitlines()
    modules = list(dict.fromkeys(pathlib.Path(line.split()[1]) for line in plan if line.startswith("insmod")))
    for path in (*modules, HOME / "root" / "bin" / "busybox"):
        shutil.copy(path, HOME / "initrd")
    (HOME / "initrd" / "init").write_text(INIT.format(modules=" ".join(path.name for path in modules)))
    (HOME / "initrd" / "init").chmod(0o755)
    shutil.copy(HOME / "root" / "boot" / f"vmlinuz-{version}", HOME / "kernel")
    names = "\n".join(path.name for path in (HOME / "initrd").iterdir()).encode()
    archive = run("./busybox", "cpio", "-o", "-H", "newc", input=names, cwd=HOME / "initrd").stdout
    shutil.rmtree(HOME / "root")
    (HOME / "initrd.cpio").write_bytes(archive)


def run_in_guest(script):
    """Returns what the script prints. It can write only under /run."""
    if not (HOME / "initrd.cpio").exists():
        prepare()
    machine = "qemu-system-x86_64 -accel tcg -cpu max -m 1024 -smp 2 -nodefaults -nographic -serial stdio -no-reboot"
    files = ["-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"]
    boot = ["-kernel", HOME / "kernel", "-initrd", HOME / "initrd.cpio"]
    line = f"console=ttyS0 quiet panic=-1 script={script}"
    return run(*machine.split(), *files, *boot, "-append", line, input="", timeout=400, errors="replace").stdout
