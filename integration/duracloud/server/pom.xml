<!-- The server's downloads: Jetty, and the war, which carries its own libraries. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>durafs.test</groupId>
  <artifactId>duracloud-server</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency><groupId>org.eclipse.jetty</groupId><artifactId>jetty-webapp</artifactId><version>9.4.57.v20241219</version></dependency>
    <dependency><groupId>org.duracloud</groupId><artifactId>durastore</artifactId><version>7.1.0</version><type>war</type>
      <exclusions><exclusion><groupId>*</groupId><artifactId>*</artifactId></exclusion></exclusions></dependency>
  </dependencies>
</project>
