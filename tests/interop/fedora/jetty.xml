<?xml version="1.0"?>
<!DOCTYPE Configure PUBLIC "-//Jetty//Configure//EN" "https://www.eclipse.org/jetty/configure_9_3.dtd">
<Configure id="Server" class="org.eclipse.jetty.server.Server">
  <!-- One port as Jetty comes, and one that honours X-Forwarded-Proto. -->
  <Call name="addConnector">
    <Arg>
      <New class="org.eclipse.jetty.server.ServerConnector">
        <Arg><Ref refid="Server"/></Arg>
        <Set name="host">127.0.0.1</Set>
        <Set name="port"><SystemProperty name="port.plain"/></Set>
      </New>
    </Arg>
  </Call>
  <Call name="addConnector">
    <Arg>
      <New class="org.eclipse.jetty.server.ServerConnector">
        <Arg><Ref refid="Server"/></Arg>
        <Set name="host">127.0.0.1</Set>
        <Set name="port"><SystemProperty name="port.forwarded"/></Set>
        <Call name="getConnectionFactory">
          <Arg>http/1.1</Arg>
          <Get name="httpConfiguration">
            <Call name="addCustomizer">
              <Arg><New class="org.eclipse.jetty.server.ForwardedRequestCustomizer"/></Arg>
            </Call>
          </Get>
        </Call>
      </New>
    </Arg>
  </Call>

  <!-- The realm that Fedora's web.xml demands for Basic authentication. -->
  <Call name="addBean">
    <Arg>
      <New class="org.eclipse.jetty.security.HashLoginService">
        <Set name="name">fcrepo</Set>
        <Set name="config"><SystemProperty name="realm.file"/></Set>
      </New>
    </Arg>
  </Call>
</Configure>
