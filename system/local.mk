# What ties ccodefs into a system: mount(8), systemd and the shell.
dist_man_MANS += man/umount.fuse.ccodefs.8
completionsdir = $(datadir)/bash-completion/completions
dist_completions_DATA = system/completion/ccodefs
dist_systemdsystemunit_DATA = system/ccodefs-scrub@.timer
systemdsystemunit_DATA = system/ccodefs-scrub@.service
EXTRA_DIST += system/ccodefs-scrub@.service.in
CLEANFILES += system/ccodefs-scrub@.service

system/ccodefs-scrub@.service: system/ccodefs-scrub@.service.in Makefile
	$(AM_V_GEN)$(MKDIR_P) system && sed 's|[@]bindir@|$(bindir)|' $< >$@

# The links are absolute because /sbin may itself be a link. umount(8) goes by the type that the
# kernel shows, not by the one in fstab.
install-exec-hook:
	$(MKDIR_P) "$(DESTDIR)$(mounthelperdir)"
	ln -sf "$(bindir)/ccodefs" "$(DESTDIR)$(mounthelperdir)/mount.ccodefs"
	ln -sf "$(bindir)/ccodefs" "$(DESTDIR)$(mounthelperdir)/umount.fuse.ccodefs"

uninstall-hook:
	rm -f "$(DESTDIR)$(mounthelperdir)/mount.ccodefs" \
		"$(DESTDIR)$(mounthelperdir)/umount.fuse.ccodefs"
