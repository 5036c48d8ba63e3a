<?xml version="1.0" encoding="UTF-8"?>
<!-- A Windows service for WinSW 2. Put it beside WinSW's program, renamed to bladelife-service.exe.
     docs/operations.md has the steps. -->
<service>
  <id>bladelife</id>
  <name>bladelife blade monitor</name>
  <description>Fatigue damage and residual life of turbine blades. Advisory, not a protection system.</description>

  <executable>%BASE%\venv\Scripts\bladelife.exe</executable>
  <arguments>run "%ProgramData%\bladelife\bladelife.toml"</arguments>
  <workingdirectory>%ProgramData%\bladelife</workingdirectory>
  <env name="NUMBA_CACHE_DIR" value="%ProgramData%\bladelife\cache"/>
  <env name="PYTHONUTF8" value="1"/>

  <!-- Without this the service would run as LocalSystem. -->
  <serviceaccount>
    <domain>NT AUTHORITY</domain>
    <user>LocalService</user>
  </serviceaccount>

  <startmode>Automatic</startmode>
  <onfailure action="restart" delay="15 sec"/>
  <!-- WinSW sends Ctrl+C, on which the daemon writes its last commit. -->
  <stoptimeout>60 sec</stoptimeout>

  <logpath>%ProgramData%\bladelife\logs</logpath>
  <log mode="roll-by-size">
    <sizeThreshold>10240</sizeThreshold>
    <keepFiles>8</keepFiles>
  </log>
</service>
