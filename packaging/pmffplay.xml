<?xml version="1.0" encoding="UTF-8"?>
<mime-info xmlns="http://www.freedesktop.org/standards/shared-mime-info">
  <mime-type type="application/x-pmff">
    <comment>Partial file (ISO/IEC 23001-14)</comment>
    <generic-icon name="video-x-generic"/>
    <!-- Above video/mp4, whose brands a mixed partial file may carry too. -->
    <magic priority="70">
      <match type="string" offset="4" value="ftyp">
        <match type="string" offset="8:60" value="pmff"/>
        <match type="string" offset="8:60" value="paff"/>
      </match>
    </magic>
    <glob pattern="*.pmff"/>
    <glob pattern="*.paff"/>
  </mime-type>
</mime-info>
