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
# kernel shows: fuse.ccodefs in the mount table, but only fuse where statfs(2) saves it reading that.
# mount(8) does so too when it remounts. The last name is not ours alone, so another program's is
# left in place.
install-exec-hook:
	$(MKDIR_P) "$(DESTDIR)$(mounthelperdir)"
	ln -sf "$(bindir)/ccodefs" "$(DESTDIR)$(mounthelperdir)/mount.ccodefs"
	ln -sf "$(bindir)/ccodefs" "$(DESTDIR)$(mounthelperdir)/mount.fuse.ccodefs"
	ln -sf "$(bindir)/ccodefs" "$(DESTDIR)$(mounthelperdir)/umount.fuse.ccodefs"
	test -e "$(DESTDIR)$(mounthelperdir)/umount.fuse" || \
		ln -sf umount.fuse.ccodefs "$(DESTDIR)$(mounthelperdir)/umount.fuse"

uninstall-hook:
	test "$$(readlink "$(DESTDIR)$(mounthelperdir)/umount.fuse")" != umount.fuse.ccodefs || \
		rm "$(DESTDIR)$(mounthelperdir)/umount.fuse"
	rm -f "$(DESTDIR)$(mounthelperdir)/mount.ccodefs" \
		"$(DESTDIR)$(mounthelperdir)/mount.fuse.ccodefs" \
		"$(DESTDIR)$(mounthelperdir)/umount.fuse.ccodefs"
